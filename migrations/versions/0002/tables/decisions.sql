ALTER TABLE _store.looks ADD COLUMN period VARCHAR;

CREATE TABLE _store.verdicts (
    log_key BIGINT, metric VARCHAR, verdict VARCHAR, decision VARCHAR, so_far BOOLEAN, items BIGINT,
    periods INTEGER, traffic_needed DOUBLE, lower_is_better VARCHAR[], cautions VARCHAR[],
    changes VARCHAR[]
);
CREATE TABLE _store.guardrails (
    log_key BIGINT, number INTEGER, metric VARCHAR, rule VARCHAR, status VARCHAR, operator VARCHAR,
    bound DOUBLE, relative BOOLEAN, estimate DOUBLE, low DOUBLE, high DOUBLE,
    traffic_needed DOUBLE, note VARCHAR
);
CREATE TABLE _store.caps (
    log_key BIGINT, number INTEGER, metric VARCHAR, rule VARCHAR, value DOUBLE,
    control_cut DOUBLE, treatment_cut DOUBLE
);
-- The options of a run's first estimate, as JSON. The run owns them, so they outlive each log.
CREATE TABLE _store.first_questions (run_key BIGINT, question VARCHAR);
