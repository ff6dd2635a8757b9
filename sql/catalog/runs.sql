-- Which runs does a market have, oldest first, and what is known of their logs?
SELECT * FROM _store.named_runs WHERE market_key = $market ORDER BY number;
