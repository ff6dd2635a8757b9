-- What does the report show under "Estimators"?
SELECT metric, estimator, effect, std_error, ci_low, ci_high, p_value
FROM estimates WHERE experiment = $experiment AND run = $run AND segment IS NULL;
