-- What does the report show under "Metrics"?
SELECT metric, effect, ci_low, ci_high, adjusted_p_value, lift, control_total, treatment_total
FROM estimates
WHERE experiment = $experiment AND run = $run AND segment IS NULL AND estimator = 'assisted';
