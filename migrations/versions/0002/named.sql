-- A view fixes its columns when it is made, so those over the widened tables are made again.
CREATE OR REPLACE VIEW _store.named_designs AS
SELECT experiment, d.* FROM _store.designs d JOIN _store.experiments USING (market_key);

CREATE OR REPLACE VIEW _store.named_runs AS
SELECT experiment, design, r.*, l.* EXCLUDE (run_key, simulated), coalesce(simulated, false) AS simulated
FROM _store.runs r
JOIN _store.experiments USING (market_key)
LEFT JOIN _store.designs USING (design_key)
LEFT JOIN _store.logs l USING (run_key);

CREATE OR REPLACE VIEW _store.named_candidates AS
SELECT item_id, buyer_id, c.*
FROM _store.candidates c
JOIN _store.items USING (market_key, item_key)
JOIN _store.buyers USING (market_key, buyer_key);
