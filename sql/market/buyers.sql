-- Who are a market's buyers, and what are their limits? With periods, a row for each buyer and period.
SELECT buyer_id, period, budget, coalesce(max_items, 'inf') AS max_items, segments
FROM _store.buyers WHERE market_key = $market ORDER BY buyer_key;
