-- When does each item arrive?
SELECT item_key AS position, arrival_time FROM _store.items WHERE market_key = $market;
