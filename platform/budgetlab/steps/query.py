"""Run one confined SELECT on the public tables."""

from budgetlab.results.tables import Rows
from budgetlab.store.catalog import Catalog
from budgetlab.store.confined import run_confined
from budgetlab.store.database import Database
from budgetlab.store.queries import identifier
from budgetlab.store.views import of_experiment


def query(database: Database, sql: str, only: str | None) -> Rows:
    if only is not None:
        Catalog.open(database, only)
    with database.read() as session:
        for view in session.table("catalog/public").to_pylist() if only is not None else ():
            source = of_experiment(f"{identifier(view['database'])}.main.{view['name']}", str(only))
            session.raw.execute(f"CREATE TEMP VIEW {view['name']} AS\n{source}")
        table = run_confined(session, sql, "The query")
    names: list[str] = []
    for name in table.column_names:  # JSON and data frames need distinct names.
        names.append(
            next(
                n
                for n in (name, *(f"{name}_{k}" for k in range(1, len(names) + 1)))
                if n not in names
            )
        )
    return Rows(table.rename_columns(names))
