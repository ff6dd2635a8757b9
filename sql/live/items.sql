-- Which items have been loaded from a decision log, and when did they arrive?
SELECT item_id, arrival_time FROM _store.items WHERE market_key = $market ORDER BY item_key;
