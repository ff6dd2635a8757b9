-- Which item has each of the ids in `wanted`?
SELECT place, item_key FROM wanted JOIN _store.items USING (item_id) WHERE market_key = $market;
