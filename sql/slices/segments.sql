-- Which segment is each item in?
SELECT item_key AS position, segments[$column] AS label FROM _store.items WHERE market_key = $market;
