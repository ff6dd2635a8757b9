-- What was decided on a run's log?
FROM _store.verdicts WHERE log_key = $log;
