-- Where does each run of so many items begin?
SELECT min(item_key) AS item_key, min(position) AS position FROM _store.candidates WHERE market_key = $market
GROUP BY item_key // $items ORDER BY position;
