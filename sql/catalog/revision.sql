-- Which revision of the schema does this file have? It fails on the file of another program.
SELECT version_num AS revision FROM alembic_version
UNION ALL SELECT NULL FROM _store.experiments WHERE false;
