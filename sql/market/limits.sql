-- Which limits does a replay meet, for each buyer and period?
SELECT budget, max_items, idle_periods FROM _store.buyers WHERE market_key = $market ORDER BY buyer_key;
