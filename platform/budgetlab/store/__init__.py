"""DuckDB files: opening, transactions, migrations, bulk transfer and the queries in sql/."""
