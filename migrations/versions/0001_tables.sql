-- Rows belong to their owner through a random key. There are no constraints: on bulk tables they
-- cost several times the insert, so loading validates instead. The views say what columns mean.
CREATE SCHEMA _store;

CREATE TABLE _store.experiments (
    market_key BIGINT, experiment VARCHAR, buyers BIGINT, items BIGINT, candidates BIGINT,
    has_mean BOOLEAN, has_sd BOOLEAN, has_outcomes BOOLEAN,
    item_columns VARCHAR[], buyer_columns VARCHAR[],
    part_items BIGINT[],  -- each Parquet part's number of items; NULL if the market is in this file
    control_score VARCHAR, treatment_score VARCHAR,
    control_spend DOUBLE, treatment_spend DOUBLE, control_utility DOUBLE, treatment_utility DOUBLE,
    version VARCHAR, created_at TIMESTAMP
);
CREATE TABLE _store.files (
    owner_key BIGINT, number INTEGER, role VARCHAR, name VARCHAR, sha256 VARCHAR, row_count BIGINT,
    read_at TIMESTAMP
);
-- buyer_key is the rank of buyer_id in byte order, and item_key the rank in arrival.
CREATE TABLE _store.buyers (
    market_key BIGINT, buyer_key INTEGER, buyer_id VARCHAR, budget DOUBLE, max_items DOUBLE,
    control_spend DOUBLE, treatment_spend DOUBLE, segments VARCHAR[]
);
CREATE TABLE _store.items (
    market_key BIGINT, item_key INTEGER, item_id VARCHAR, arrival DOUBLE, arrival_time TIMESTAMP,
    segments VARCHAR[]
);
-- position is the rank in (item_key, buyer_key).
CREATE TABLE _store.candidates (
    market_key BIGINT, position INTEGER, item_key INTEGER, buyer_key INTEGER, cost DOUBLE,
    control DOUBLE, treatment DOUBLE, mean DOUBLE, sd DOUBLE, outcome DOUBLE
);

CREATE TABLE _store.designs (
    design_key BIGINT, market_key BIGINT, number INTEGER, design VARCHAR, method VARCHAR,
    solver VARCHAR, rho DOUBLE, floor DOUBLE, treatment_share DOUBLE, expected_items BIGINT,
    objective DOUBLE, gap DOUBLE, solve_seconds DOUBLE,
    predicted_std_error DOUBLE, bernoulli_std_error DOUBLE, std_error_ratio DOUBLE,
    expected_spend DOUBLE, expected_utility DOUBLE, binding_budgets BIGINT, buyers_at_risk BIGINT,
    unreachable_candidates BIGINT, version VARCHAR, created_at TIMESTAMP
);
CREATE TABLE _store.design_cells (design_key BIGINT, position INTEGER, probability DOUBLE);
CREATE TABLE _store.design_buyers (
    design_key BIGINT, buyer_key INTEGER, price DOUBLE, item_price DOUBLE, expected_spend DOUBLE,
    expected_items DOUBLE, binds BOOLEAN
);
CREATE TABLE _store.plans (
    design_key BIGINT, throttle VARCHAR, std_error DOUBLE, expected_spend DOUBLE,
    expected_utility DOUBLE, throttled_share DOUBLE, ht_std_error DOUBLE, paper_variance DOUBLE,
    paper_mse_bound DOUBLE
);
CREATE TABLE _store.simulations (
    design_key BIGINT, throttle VARCHAR, seed BIGINT, alpha DOUBLE, drawn_utilities BOOLEAN,
    estimator VARCHAR, trials BIGINT, true_effect DOUBLE, bias DOUBLE, bias_error DOUBLE,
    sd DOUBLE, sd_error DOUBLE, rmse DOUBLE, rmse_error DOUBLE, coverage DOUBLE,
    coverage_error DOUBLE, mean_std_error DOUBLE, mean_std_error_error DOUBLE, power DOUBLE,
    power_error DOUBLE, interval_share DOUBLE, throttled_share DOUBLE, spend DOUBLE
);

CREATE TABLE _store.runs (
    run_key BIGINT, market_key BIGINT, design_key BIGINT, number INTEGER, run VARCHAR,
    source VARCHAR, throttle VARCHAR, seed BIGINT, drawn BIGINT, served BIGINT,
    monitored BOOLEAN,  -- whether a confidence sequence is valid
    draw_sums DOUBLE[],  -- DrawSums, flattened
    version VARCHAR, created_at TIMESTAMP
);
CREATE TABLE _store.run_cells (run_key BIGINT, position INTEGER, propensity DOUBLE);
CREATE TABLE _store.draws (
    run_key BIGINT, position INTEGER, item_key INTEGER, buyer_key INTEGER, throttled BOOLEAN,
    probability DOUBLE, propensity DOUBLE
);
-- The k columns are the covariance that throttling adds to the buyer's sums of d/p.
CREATE TABLE _store.run_buyers (
    run_key BIGINT, buyer_key INTEGER, spend DOUBLE, served BIGINT, throttled BIGINT,
    k_gained DOUBLE, k_mixed DOUBLE, k_lost DOUBLE
);
-- The candidates between two looks of the confidence sequence: Blocks, flattened.
CREATE TABLE _store.run_blocks (run_key BIGINT, block INTEGER, end_item BIGINT, sums DOUBLE[]);
-- NaN stands for an empty metric.
CREATE TABLE _store.log_rows (
    run_key BIGINT, file INTEGER, item_id VARCHAR, buyer_id VARCHAR, event_id VARCHAR,
    time TIMESTAMP, propensity DOUBLE, metrics DOUBLE[], status VARCHAR
);

-- What follows from a run's log rows. Each ingest replaces it all, under a new log_key.
CREATE TABLE _store.logs (
    log_key BIGINT, run_key BIGINT, simulated BOOLEAN, missing_zero BOOLEAN, metrics VARCHAR[],
    incomplete_metrics VARCHAR[], observations BIGINT, missing BIGINT, unknown BIGINT,
    misdelivered BIGINT, logged_items BIGINT,
    analysis VARCHAR  -- the options of the last estimate, as JSON
);
CREATE TABLE _store.observed (
    log_key BIGINT, item_key INTEGER, buyer_key INTEGER, block INTEGER, control DOUBLE,
    treatment DOUBLE, mean DOUBLE, cost DOUBLE, probability DOUBLE, propensity DOUBLE,
    metrics DOUBLE[]
);
CREATE TABLE _store.log_buyers (log_key BIGINT, buyer_key INTEGER, spend DOUBLE, served BIGINT);
CREATE TABLE _store.checks (
    log_key BIGINT, number INTEGER, name VARCHAR, status VARCHAR, detail VARCHAR
);
CREATE TABLE _store.estimates (
    log_key BIGINT, number INTEGER, metric VARCHAR, definition VARCHAR, segment_by VARCHAR,
    segment VARCHAR, estimator VARCHAR, effect DOUBLE, std_error DOUBLE, ci_low DOUBLE,
    ci_high DOUBLE, p_value DOUBLE, adjusted_p_value DOUBLE, control_total DOUBLE,
    treatment_total DOUBLE, lift DOUBLE, lift_low DOUBLE, lift_high DOUBLE, observations BIGINT,
    alpha DOUBLE, note VARCHAR
);
CREATE TABLE _store.looks (
    log_key BIGINT, metric VARCHAR, items BIGINT, effect DOUBLE, ci_low DOUBLE, ci_high DOUBLE,
    unobservable_share DOUBLE
);

CREATE VIEW _store.named_designs AS
SELECT experiment, d.* FROM _store.designs d JOIN _store.experiments USING (market_key);

CREATE VIEW _store.named_runs AS
SELECT experiment, design, r.*, l.* EXCLUDE (run_key, simulated), coalesce(simulated, false) AS simulated
FROM _store.runs r
JOIN _store.experiments USING (market_key)
LEFT JOIN _store.designs USING (design_key)
LEFT JOIN _store.logs l USING (run_key);
