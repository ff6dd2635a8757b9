-- Which values does an item column take?
SELECT DISTINCT segments[$column] AS label FROM _store.items WHERE market_key = $market;
