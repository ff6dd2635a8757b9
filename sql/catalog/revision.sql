-- Which revision of the schema does this file have?
SELECT version_num AS revision FROM alembic_version;
