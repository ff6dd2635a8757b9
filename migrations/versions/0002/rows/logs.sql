-- Overlaps were removed before rows were stored, so whatever is left adds up.
INSERT INTO _store.log_files BY NAME
SELECT log_key, f.number, false AS events, true AS summing, 'add' AS overlap, missing_zero,
    coalesce(stored, 0) < row_count AS lacks_overlaps, l.metrics[1:coalesce(width, 0)] AS metrics,
    ['buyer_id'] || if(has_time, ['time'], []) || if(has_propensity, ['propensity'], []) AS fields,
    [] AS labels, [] AS texts, [] AS empty, [] AS spoilt, [] AS bad_cells
FROM _store.logs l
JOIN _store.files f ON f.owner_key = l.run_key
LEFT JOIN (
    SELECT run_key, file, count(*) AS stored, max(len(metrics)) AS width,
        count(time) > 0 AS has_time, count(propensity) > 0 AS has_propensity
    FROM _store.log_rows GROUP BY ALL
) r ON r.run_key = l.run_key AND r.file = f.number;

INSERT INTO _store.logged BY NAME
SELECT log_key, r.rowid AS row, r.* EXCLUDE (run_key)
FROM _store.log_rows r JOIN _store.logs USING (run_key);

DROP TABLE _store.log_rows;
