ALTER TABLE _store.experiments ADD COLUMN budget_period VARCHAR;
ALTER TABLE _store.experiments ADD COLUMN timezone VARCHAR;
ALTER TABLE _store.experiments ADD COLUMN has_two_prices BOOLEAN;
ALTER TABLE _store.experiments ADD COLUMN replicates INTEGER;

-- With periods there is a row for each buyer and period, and buyer_key is the rank in
-- (period, buyer_id). So each row is one constraint, and a new period only adds keys.
ALTER TABLE _store.buyers ADD COLUMN period INTEGER;
CREATE TABLE _store.periods (
    market_key BIGINT, period INTEGER, name VARCHAR, end_item BIGINT, finished BOOLEAN
);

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
