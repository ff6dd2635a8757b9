-- Record the options of an estimate, so that a report on later data repeats them.
UPDATE _store.logs SET analysis = $analysis WHERE log_key = $log;
