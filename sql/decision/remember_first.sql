-- Record the options of an estimate, if it is the run's first.
INSERT INTO _store.first_questions
SELECT $run, $question WHERE NOT EXISTS (FROM _store.first_questions WHERE run_key = $run);
