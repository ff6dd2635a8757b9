"""Run one confined SELECT on the public tables."""

from budgetlab.progress import stage
from budgetlab.results.tables import Rows
from budgetlab.store.catalog import Catalog
from budgetlab.store.confined import run_confined
from budgetlab.store.database import Database
from budgetlab.store.part_files import markets_in_parts
from budgetlab.store.views import show_as_asked


def _distinct(names: list[str]) -> list[str]:
    """JSON and data frames need distinct names."""
    kept: list[str] = []
    for name in names:
        choices = (name, *(f"{name}_{k}" for k in range(1, len(kept) + 1)))
        kept.append(next(choice for choice in choices if choice not in kept))
    return kept


def query(database: Database, sql: str, only: str | None) -> Rows:
    with stage("Running the query"), database.read() as session:
        if only is not None:
            Catalog.open(database, only)
        parts = show_as_asked(session, sql, markets_in_parts(database, session, only), only)
        table = run_confined(session, sql, "The query", readable=parts)
    return Rows(table.rename_columns(_distinct(table.column_names)))
