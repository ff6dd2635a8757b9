"""Tell which revision a file has, and bring it up to date with Alembic."""

import threading
from functools import cache
from pathlib import Path

import duckdb

from budgetlab.errors import BudgetlabError
from budgetlab.store.failures import not_ours
from budgetlab.store.queries import Session, resource

_ALEMBIC = threading.Lock()  # Its `op` and `context` are globals.


def migrations_folder() -> Path:
    return resource("migrations")


@cache
def _revisions_in(folder: Path) -> tuple[str, ...]:
    return tuple(sorted(file.name.partition("_")[0] for file in folder.glob("versions/[0-9]*.py")))


def revisions() -> tuple[str, ...]:
    """Oldest first. Each file's name begins with its revision, so Alembic need not be imported."""
    return _revisions_in(migrations_folder())


def revision_of(path: Path, session: Session) -> str:
    try:
        found = [*map(str, session.values("catalog/revision"))]
    except (duckdb.CatalogException, duckdb.BinderException):
        raise not_ours(path) from None
    if len(found) != 1:
        raise not_ours(path)
    if found[0] not in revisions():
        raise BudgetlabError(
            f"{path} was written by a newer budgetlab: its schema is {found[0]}, and this version "
            f"knows up to {revisions()[-1]}. It was left untouched.\nUpgrade budgetlab to open it."
        )
    return found[0]


def upgrade(session: Session) -> None:
    """Apply every missing revision in one transaction. That ends the session."""
    import duckdb_sqlalchemy.alembic_impl  # noqa: F401 (registers the dialect with Alembic)
    import sqlalchemy as sa
    from alembic import command, config
    from duckdb_sqlalchemy import ConnectionWrapper

    engine = sa.create_engine(
        "duckdb://", creator=lambda: ConnectionWrapper(session.raw), poolclass=sa.NullPool
    )
    with _ALEMBIC, engine.begin() as connection:
        settings = config.Config(attributes={"connection": connection})
        settings.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
        command.upgrade(settings, "head")
