CREATE VIEW experiment_files AS
SELECT experiment, number, name, text, ran_at
FROM _store.experiment_files JOIN _store.experiments USING (market_key);

COMMENT ON VIEW experiment_files IS 'A row for each version of the file that `run` was given.';
COMMENT ON COLUMN experiment_files.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN experiment_files.number IS 'The version, counted from 1.';
COMMENT ON COLUMN experiment_files.name IS 'The file''s name.';
COMMENT ON COLUMN experiment_files.text IS 'What it said, less any database address.';
COMMENT ON COLUMN experiment_files.ran_at IS 'When this version was first run, in UTC.';
