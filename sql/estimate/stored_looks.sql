-- What is a run's confidence sequence?
SELECT * EXCLUDE (log_key) FROM _store.looks WHERE log_key = $log ORDER BY items;
