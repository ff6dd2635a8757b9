-- Which rows of these files does a log have, overlaps included?
SELECT file, row, item_id, buyer_id, event_id, time, propensity, metrics, labels
FROM _store.logged WHERE log_key = $log AND file IN (SELECT unnest($files));
