-- Which of a run's metrics were capped, and where?
FROM _store.caps WHERE log_key = $log ORDER BY number;
