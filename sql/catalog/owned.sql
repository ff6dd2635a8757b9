-- Which internal tables have rows that belong to a key in this column?
SELECT table_name AS name FROM duckdb_columns() JOIN (SELECT table_oid FROM duckdb_tables()) USING (table_oid)
WHERE schema_name = '_store' AND column_name = $owner AND column_index = 1;
