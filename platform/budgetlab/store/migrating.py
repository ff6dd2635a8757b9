"""Tell which revision a file has, and bring it up to date with Alembic."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from budgetlab.errors import BudgetlabError
from budgetlab.files import replacing
from budgetlab.store.connections import not_ours, opened
from budgetlab.store.queries import Session, resource

if TYPE_CHECKING:
    from sqlalchemy import Connection


def migrations_folder() -> Path:
    return resource("migrations")


def revisions() -> list[str]:
    """Oldest first. Each file's name begins with its revision, so Alembic need not be imported."""
    return sorted(
        file.name.partition("_")[0] for file in migrations_folder().glob("versions/[0-9]*.py")
    )


def revision_of(path: Path, session: Session) -> str:
    tables = set(session.values("catalog/tables"))
    ours = {"main.alembic_version", "_store.experiments"} <= tables
    found = [*map(str, session.values("catalog/revision"))] if ours else []
    if len(found) != 1:
        raise not_ours(path)
    if found[0] not in revisions():
        raise BudgetlabError(
            f"{path} was written by a newer budgetlab: its schema is {found[0]}, and this version "
            f"knows up to {revisions()[-1]}. It was left untouched.\nUpgrade budgetlab to open it."
        )
    return found[0]


def upgrade(connection: "Connection") -> None:
    """Apply every missing revision inside the connection's transaction."""
    import duckdb_sqlalchemy.alembic_impl  # noqa: F401 (registers the dialect with Alembic)
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
    command.upgrade(settings, "head")


def copy_database(path: Path, target: Path) -> None:
    """The caller holds `path` open, so that no writer changes it meanwhile."""
    journal = Path(f"{path.resolve()}.wal")  # A killed command may have left one.
    with replacing(target, named=journal.exists()) as draft:
        shutil.copyfile(path, draft)
        if journal.exists():
            shutil.copyfile(journal, f"{draft}.wal")
            with opened(draft, read_only=False) as session:
                session.raw.checkpoint()
        Path(f"{target}.wal").unlink(missing_ok=True)


def back_up(path: Path, revision: str) -> Path:
    names = (f"{path.name}.{revision}{f'-{n}' if n else ''}.backup" for n in range(1_000_000))
    target = next(backup for backup in map(path.with_name, names) if not backup.exists())
    with opened(path, read_only=True):
        copy_database(path, target)
    return target
