-- What did both policies do on each resampling of the traffic?
SELECT * EXCLUDE (market_key) FROM _store.replicates
WHERE market_key = $market ORDER BY replicate, buyer_key;
