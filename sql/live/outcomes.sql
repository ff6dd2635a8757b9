-- What outcomes were loaded with a decision log?
SELECT outcome FROM _store.candidates WHERE market_key = $market ORDER BY position;
