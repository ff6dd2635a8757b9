-- Which log rows does a run have already? Those from before a metric was added lack its value.
SELECT file, item_id, buyer_id, event_id, time, propensity,
    list_resize(metrics, $metrics, 'nan'::DOUBLE) AS metrics
FROM _store.log_rows WHERE run_key = $run;
