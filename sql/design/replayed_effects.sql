-- What effect do the predictions give on each resampled replay?
SELECT replicate, sum(gained_prediction - lost_prediction) AS effect
FROM _store.replicates WHERE market_key = $market GROUP BY replicate;
