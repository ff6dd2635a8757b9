-- What does the report show under "The effect so far"?
SELECT items, period, effect, ci_low, ci_high
FROM looks WHERE experiment = $experiment AND run = $run ORDER BY items;
