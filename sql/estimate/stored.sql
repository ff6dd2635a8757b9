-- Which estimates does a run have?
SELECT * EXCLUDE (log_key, number) FROM _store.estimates
WHERE log_key = $log ORDER BY segment_by NULLS FIRST, number;
