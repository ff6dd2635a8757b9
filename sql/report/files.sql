-- What does the report show under "Files"?
SELECT role, name, sha256, row_count, read_at FROM files
WHERE experiment = $experiment AND (run IS NULL OR run = $run) ORDER BY read_at, role, name;
