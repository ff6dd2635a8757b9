-- What does the report show under "The effect over time"?
SELECT items, effect, ci_low, ci_high, unobservable_share
FROM looks WHERE experiment = $experiment AND run = $run ORDER BY items;
