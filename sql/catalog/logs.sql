-- What is known of the logs of a market's runs?
SELECT logs.* FROM _store.logs JOIN _store.runs USING (run_key) WHERE market_key = $market;
