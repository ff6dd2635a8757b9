-- Who are a market's buyers, and what are their limits?
SELECT buyer_id, budget, coalesce(max_items, 'inf') AS max_items, segments
FROM _store.buyers WHERE market_key = $market ORDER BY buyer_key;
