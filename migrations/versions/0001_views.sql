-- The public names. They use nothing that DuckDB 1.0 lacks.
CREATE VIEW experiments AS
SELECT experiment, buyers, items, candidates, has_mean, has_outcomes, len(part_items) AS parts,
    control_score, treatment_score, control_spend, treatment_spend, version, created_at
FROM _store.experiments;

CREATE VIEW files AS
SELECT experiment, run, role, name, sha256, row_count, read_at
FROM _store.files JOIN (
    SELECT market_key AS owner_key, experiment, NULL AS run FROM _store.experiments
    UNION ALL SELECT run_key, experiment, run FROM _store.named_runs
) USING (owner_key);

CREATE VIEW buyers AS
SELECT experiment, buyer_id, budget, max_items, b.control_spend, b.treatment_spend,
    map(buyer_columns, coalesce(segments, [])) AS segments
FROM _store.buyers b JOIN _store.experiments USING (market_key);

CREATE VIEW items AS
SELECT experiment, item_id, coalesce(arrival, epoch(arrival_time), item_key) AS arrival,
    arrival_time, map(item_columns, coalesce(segments, [])) AS segments
FROM _store.items JOIN _store.experiments USING (market_key);

CREATE VIEW _store.named_candidates AS
SELECT item_id, buyer_id, c.*
FROM _store.candidates c
JOIN _store.items USING (market_key, item_key)
JOIN _store.buyers USING (market_key, buyer_key);

CREATE VIEW candidates AS
SELECT experiment, item_id, buyer_id, cost, control, treatment, mean, sd
FROM _store.named_candidates JOIN _store.experiments USING (market_key);

CREATE VIEW outcomes AS
SELECT experiment, item_id, buyer_id, outcome AS utility
FROM _store.named_candidates JOIN _store.experiments USING (market_key)
WHERE outcome IS NOT NULL;

CREATE VIEW designs AS
SELECT experiment, design, method, objective, gap, solve_seconds, solver, rho, floor,
    treatment_share, predicted_std_error, bernoulli_std_error, std_error_ratio, expected_spend,
    expected_utility, binding_budgets, buyers_at_risk, unreachable_candidates, version, created_at
FROM _store.named_designs;

CREATE VIEW design_matrix AS
SELECT experiment, design, item_id, buyer_id, probability
FROM _store.design_cells
JOIN _store.named_designs USING (design_key)
JOIN _store.named_candidates USING (market_key, position);

CREATE VIEW buyer_prices AS
SELECT experiment, design, buyer_id, budget, p.expected_spend, p.expected_items, binds, price,
    item_price
FROM _store.design_buyers p
JOIN _store.named_designs USING (design_key)
JOIN _store.buyers USING (market_key, buyer_key);

CREATE VIEW plans AS
SELECT experiment, design, p.* EXCLUDE (design_key)
FROM _store.plans p JOIN _store.named_designs USING (design_key);

CREATE VIEW simulations AS
SELECT experiment, design, s.* EXCLUDE (design_key)
FROM _store.simulations s JOIN _store.named_designs USING (design_key);

CREATE VIEW runs AS
SELECT experiment, run, design, throttle, seed, simulated, source, drawn, served, observations,
    missing, missing_zero, version, created_at
FROM _store.named_runs;

CREATE VIEW assignments AS
SELECT experiment, run, item_id, buyer_id, throttled, probability, propensity
FROM (
    SELECT run_key, item_key, buyer_key, throttled, probability, propensity FROM _store.draws
    UNION ALL
    SELECT run_key, item_key, buyer_key, false, probability, propensity
    FROM _store.observed JOIN _store.named_runs USING (log_key) WHERE source = 'log'
)
JOIN _store.named_runs USING (run_key)
JOIN _store.items USING (market_key, item_key)
JOIN _store.buyers USING (market_key, buyer_key);

CREATE VIEW propensities AS
SELECT experiment, run, item_id, buyer_id, propensity
FROM _store.run_cells
JOIN _store.named_runs USING (run_key)
JOIN _store.named_candidates USING (market_key, position);

CREATE VIEW buyer_spend AS
SELECT experiment, run, buyer_id, budget, coalesce(a.spend, l.spend) AS spend, max_items,
    coalesce(a.served, l.served) AS served, a.throttled, l.spend AS logged_spend
FROM _store.named_runs r
JOIN _store.buyers b USING (market_key)
LEFT JOIN _store.run_buyers a ON a.run_key = r.run_key AND a.buyer_key = b.buyer_key
LEFT JOIN _store.log_buyers l ON l.log_key = r.log_key AND l.buyer_key = b.buyer_key;

CREATE VIEW log_rows AS
SELECT experiment, run, f.name AS file, item_id, buyer_id, status, event_id, time, propensity,
    map(r.metrics[1:len(l.metrics)], l.metrics) AS metrics
FROM _store.log_rows l
JOIN _store.named_runs r USING (run_key)
JOIN _store.files f ON f.owner_key = l.run_key AND f.number = l.file;

CREATE VIEW observations AS
SELECT * FROM (
    SELECT experiment, run, item_id, buyer_id, unnest(r.metrics) AS metric,
        unnest(o.metrics) AS value, simulated
    FROM _store.observed o
    JOIN _store.named_runs r USING (log_key)
    JOIN _store.items USING (market_key, item_key)
    JOIN _store.buyers USING (market_key, buyer_key)
) WHERE NOT isnan(value);

CREATE VIEW estimates AS
SELECT experiment, run, metric, segment, estimator, effect, std_error, ci_low, ci_high, p_value,
    control_total, treatment_total, lift, lift_low, lift_high, adjusted_p_value, segment_by,
    e.observations, alpha, definition, note, simulated
FROM _store.estimates e JOIN _store.named_runs USING (log_key);

CREATE VIEW looks AS
SELECT experiment, run, l.* EXCLUDE (log_key), simulated
FROM _store.looks l JOIN _store.named_runs USING (log_key);

CREATE VIEW checks AS
SELECT experiment, run, name, status, detail
FROM _store.checks JOIN _store.named_runs USING (log_key);
