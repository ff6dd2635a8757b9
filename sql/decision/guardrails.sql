-- How did a run's guardrails fare?
FROM _store.guardrails WHERE log_key = $log ORDER BY number;
