-- What would each policy alone have given each buyer, of the items from $start up to $end?
SELECT buyer_key,
    sum(control * coalesce(control_cost, cost)) AS control_spend, sum(control) AS control_items,
    sum(treatment * coalesce(treatment_cost, cost)) AS treatment_spend, sum(treatment) AS treatment_items
FROM _store.candidates
WHERE market_key = $market AND item_key >= $start::BIGINT AND item_key < $end::BIGINT
GROUP BY buyer_key;
