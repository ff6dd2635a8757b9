-- What are the propensities in the periods of a decision log that were over when it was loaded?
SELECT propensity FROM _store.candidates
JOIN _store.buyers USING (market_key, buyer_key)
JOIN _store.periods USING (market_key, period)
JOIN (FROM _store.run_cells WHERE run_key = $run) USING (position)
WHERE market_key = $market AND finished ORDER BY position;
