-- What was predicted for each observation, and what are its values of some metrics?
SELECT control, treatment, propensity, mean, cost, list_select(metrics, $places) AS chosen
FROM _store.observed WHERE log_key = $log;
