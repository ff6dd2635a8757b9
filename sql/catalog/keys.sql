-- Which keys does an experiment have: of its market, designs, runs and logs?
WITH market AS (SELECT market_key FROM _store.experiments WHERE experiment = $experiment)
SELECT market_key AS key FROM market
UNION ALL SELECT design_key FROM _store.designs JOIN market USING (market_key)
UNION ALL SELECT run_key FROM _store.runs JOIN market USING (market_key)
UNION ALL SELECT log_key FROM _store.logs JOIN _store.runs USING (run_key) JOIN market USING (market_key);
