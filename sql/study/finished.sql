-- Which markets of a study of this size are done?
SELECT DISTINCT study, point, instance FROM study_results
WHERE seed = $seed AND planned_trials = $trials;
