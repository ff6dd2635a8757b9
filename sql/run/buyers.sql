-- What did a run give each buyer, and what did throttling add to its variance?
SELECT * FROM _store.run_buyers WHERE run_key = $run ORDER BY buyer_key;
