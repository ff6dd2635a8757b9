-- Which candidates does a run serve?
SELECT position, item_key, buyer_key, probability, propensity
FROM _store.draws WHERE run_key = $run AND NOT throttled;
