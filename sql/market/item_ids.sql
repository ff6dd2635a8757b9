-- What are the ids of a market's items?
SELECT item_key AS position, item_id FROM _store.items WHERE market_key = $market;
