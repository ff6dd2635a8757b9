ALTER TABLE _store.experiments ADD COLUMN budget_period VARCHAR;
ALTER TABLE _store.experiments ADD COLUMN timezone VARCHAR;
ALTER TABLE _store.experiments ADD COLUMN has_two_prices BOOLEAN;
ALTER TABLE _store.experiments ADD COLUMN replicates INTEGER;
ALTER TABLE _store.experiments ADD COLUMN control_weight VARCHAR;
ALTER TABLE _store.experiments ADD COLUMN treatment_weight VARCHAR;
ALTER TABLE _store.experiments ADD COLUMN control_reserve VARCHAR;
ALTER TABLE _store.experiments ADD COLUMN treatment_reserve VARCHAR;
ALTER TABLE _store.experiments ADD COLUMN control_price VARCHAR;
ALTER TABLE _store.experiments ADD COLUMN treatment_price VARCHAR;
ALTER TABLE _store.experiments ADD COLUMN control_pacing VARCHAR;
ALTER TABLE _store.experiments ADD COLUMN treatment_pacing VARCHAR;

-- With periods there is a row for each buyer and period, and buyer_key is the rank in
-- (period, buyer_id). So each row is one constraint, and a new period only adds keys.
ALTER TABLE _store.buyers ADD COLUMN period INTEGER;
-- Periods without items are not stored, but adaptive pacing recovers in those just before this one.
ALTER TABLE _store.buyers ADD COLUMN idle_periods INTEGER;
CREATE TABLE _store.periods (
    market_key BIGINT, period INTEGER, name VARCHAR, end_item BIGINT, finished BOOLEAN,
    starts_at TIMESTAMP, ends_at TIMESTAMP, expected_items BIGINT
);
-- A stream's forecast for its first period, which is its only one unless the market has periods.
ALTER TABLE _store.runs ADD COLUMN expected_items BIGINT;

-- NULL in a market with one price, and for a policy that has no share of the candidate.
ALTER TABLE _store.candidates ADD COLUMN control_cost DOUBLE;
ALTER TABLE _store.candidates ADD COLUMN treatment_cost DOUBLE;

-- What both policies did on resampled traffic, for each constraint that either served. The
-- candidates are gained (d > 0), lost (d < 0) or shared (d = 0), and each counts as often as its
-- item was repeated. A prediction is the mean, or without one the cost.
CREATE TABLE _store.replicates (
    market_key BIGINT, replicate INTEGER, buyer_key INTEGER,
    gained_count DOUBLE, gained_prediction DOUBLE,
    lost_count DOUBLE, lost_prediction DOUBLE,
    shared_count DOUBLE, shared_prediction DOUBLE,
    control_spend DOUBLE, treatment_spend DOUBLE
);

-- What each policy's expressions gave every candidate, where both are rules, so that `compare` can
-- run them again. NULL for a part that a rule lacks; cost is there for a rule that charges it.
CREATE TABLE _store.bids (
    market_key BIGINT, position INTEGER, cost DOUBLE,
    control_score DOUBLE, control_weight DOUBLE, control_reserve DOUBLE, control_price DOUBLE,
    treatment_score DOUBLE, treatment_weight DOUBLE, treatment_reserve DOUBLE, treatment_price DOUBLE
);

CREATE TABLE _store.comparisons (
    design_key BIGINT, metric VARCHAR, test VARCHAR, trials BIGINT,
    true_effect DOUBLE, bias DOUBLE, bias_error DOUBLE, sd DOUBLE, rmse DOUBLE, seed BIGINT
);
