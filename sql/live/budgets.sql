-- What limits did each buyer have in each period of a decision log that was loaded?
SELECT coalesce(p.name, $unnamed) AS period, buyer_id, budget, nullif(max_items, 'inf') AS max_items
FROM _store.buyers LEFT JOIN _store.periods p USING (market_key, period)
WHERE market_key = $market ORDER BY buyer_key;
