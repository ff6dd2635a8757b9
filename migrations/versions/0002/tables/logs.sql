ALTER TABLE _store.logs ADD COLUMN incomplete_reasons VARCHAR[];
ALTER TABLE _store.logs ADD COLUMN checked_utility VARCHAR;
ALTER TABLE _store.log_buyers ADD COLUMN own_cost DOUBLE;

-- The LogFile record says what these columns mean. `number` is that of the row in `files`.
CREATE TABLE _store.log_files (
    log_key BIGINT, number INTEGER, size BIGINT, events BOOLEAN, counts VARCHAR, summing BOOLEAN,
    overlap VARCHAR, missing_zero BOOLEAN, lacks_overlaps BOOLEAN, metrics VARCHAR[],
    fields VARCHAR[], labels VARCHAR[], texts VARCHAR[], empty VARCHAR[], spoilt VARCHAR[],
    bad_cells VARCHAR[], units VARCHAR
);
-- Every row of a run's files, overlaps included, so that any file can be taken back. `metrics` and
-- `labels` follow the file's own lists: NaN stands for an empty cell, and a label is only a hash.
CREATE TABLE _store.logged (
    log_key BIGINT, file INTEGER, row BIGINT,
    item_id VARCHAR USING COMPRESSION fsst,  -- Trying a dictionary first would triple its cost.
    buyer_id VARCHAR, event_id VARCHAR,
    time TIMESTAMP, propensity DOUBLE, metrics DOUBLE[], labels UBIGINT[], status VARCHAR
);
-- The units of a market's budgets and costs, with which its logs' amounts are compared.
CREATE TABLE _store.units (
    owner_key BIGINT, file VARCHAR, "column" VARCHAR, header VARCHAR, currency VARCHAR
);
