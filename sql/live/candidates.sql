-- Which candidates have been loaded from a decision log, with what chance, and which were drawn?
SELECT c.position, c.item_key, buyer_id, cost, control, treatment, mean, sd, control_cost,
    treatment_cost, x.probability, d.position IS NOT NULL AS drawn
FROM _store.candidates c
JOIN _store.buyers USING (market_key, buyer_key)
JOIN (FROM _store.design_cells WHERE design_key = $design) x ON x.position = c.position
LEFT JOIN (FROM _store.draws WHERE run_key = $run) d ON d.position = c.position
WHERE market_key = $market ORDER BY c.position;
