-- Which tables and views does the file have, with what columns, and what does each view select?
SELECT if(schema_name = 'main', '', schema_name || '.') || table_name AS name,
    any_value(regexp_extract(sql, '(?s)^CREATE VIEW \S+ AS (.*?);?\s*$', 1)) AS definition,
    list(column_name ORDER BY column_index) AS columns, list(data_type ORDER BY column_index) AS types,
    any_value(about) IS NULL AS is_users
FROM duckdb_columns()
LEFT JOIN (SELECT view_oid AS table_oid, sql, comment AS about FROM duckdb_views()) USING (table_oid)
WHERE NOT internal AND database_name = current_database()
    AND (schema_name = '_store' OR schema_name = 'main' AND regexp_matches(sql, '^CREATE VIEW \S+ AS '))
GROUP BY ALL ORDER BY name;
