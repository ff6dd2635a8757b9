-- What does the report show under "Segments"?
SELECT segment_by, metric, segment, effect, ci_low, ci_high, adjusted_p_value, note
FROM estimates
WHERE experiment = $experiment AND run = $run AND segment IS NOT NULL AND estimator = 'assisted'
ORDER BY segment_by, metric, effect DESC;
