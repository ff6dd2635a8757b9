-- What does each point of each figure show, averaged over its markets?
SELECT
    study, items, buyers, items / buyers AS supply_rate, budget_rate, consistency, design, estimator,
    count(*) AS instances,
    any_value(trials) AS trials,
    avg(true_effect ORDER BY instance) AS true_effect,
    avg(bias ORDER BY instance) / items AS bias_per_item,
    avg(sd ORDER BY instance) / items AS sd_per_item,
    avg(rmse * rmse ORDER BY instance) AS mse,
    avg(objective ORDER BY instance) AS objective
FROM study_results
WHERE seed = $seed AND planned_trials = $trials AND instance < $instances
GROUP BY study, items, buyers, budget_rate, consistency, design, estimator
ORDER BY ALL;
