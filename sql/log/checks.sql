-- What did the health checks of a run find?
SELECT name, status, detail FROM _store.checks WHERE log_key = $log ORDER BY number;
