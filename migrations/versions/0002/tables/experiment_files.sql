CREATE TABLE _store.experiment_files (
    market_key BIGINT, number INTEGER, name VARCHAR, text VARCHAR, ran_at TIMESTAMP
);
-- What `run` last did for each table of the file: its options, and a digest of what it worked on.
CREATE TABLE _store.finished_steps (market_key BIGINT, step VARCHAR, options VARCHAR, state VARCHAR);
