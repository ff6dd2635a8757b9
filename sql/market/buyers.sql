-- Who are a market's buyers, with their limits and what each policy alone would spend for them?
-- With periods, a row for each buyer and period.
SELECT buyer_id, period, budget, coalesce(max_items, 'inf') AS max_items, segments,
    coalesce(control_spend, 0) AS control_spend, coalesce(treatment_spend, 0) AS treatment_spend
FROM _store.buyers WHERE market_key = $market ORDER BY buyer_key;
