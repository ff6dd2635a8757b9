-- What would each policy alone spend for each buyer?
SELECT coalesce(control_spend, 0) AS control, coalesce(treatment_spend, 0) AS treatment
FROM _store.buyers WHERE market_key = $market ORDER BY buyer_key;
