-- Is this instance free of confinement and of attached databases, so that it may be used again?
SELECT NOT current_setting('lock_configuration') AND count(*) = 1 AS as_new
FROM duckdb_databases() WHERE NOT internal;
