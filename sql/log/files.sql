-- Which files does a log have, and what does each hold?
SELECT l.*, name, sha256, row_count
FROM _store.log_files l
JOIN _store.logs USING (log_key)
JOIN _store.files f ON f.owner_key = run_key AND f.number = l.number
WHERE log_key = $log ORDER BY l.number;
