-- Which runs does a market have, oldest first?
SELECT runs.*, design FROM _store.runs LEFT JOIN _store.designs USING (design_key)
WHERE runs.market_key = $market ORDER BY runs.number;
