-- Which designs does a market have, oldest first?
SELECT * FROM _store.designs WHERE market_key = $market ORDER BY number;
