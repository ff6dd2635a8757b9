-- Which tables does this file hold?
SELECT schema_name || '.' || table_name AS name FROM duckdb_tables();
