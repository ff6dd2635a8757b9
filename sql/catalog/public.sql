-- Which public views are there?
SELECT view_name AS name, database_name AS database FROM duckdb_views()
WHERE NOT internal AND schema_name = 'main' AND database_name = current_database()
    AND view_oid IN (SELECT table_oid FROM duckdb_columns() WHERE column_name = 'experiment')
ORDER BY name;
