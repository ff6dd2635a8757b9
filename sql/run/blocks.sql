-- What lies between the looks of a run's confidence sequence?
SELECT end_item, sums FROM _store.run_blocks WHERE run_key = $run ORDER BY block;
