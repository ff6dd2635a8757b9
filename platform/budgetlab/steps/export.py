"""Write the public tables, or a snapshot that analysts can keep open."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import pyarrow as pa

from budgetlab.errors import BudgetlabError, require, require_choice
from budgetlab.files import make_folder, replacing
from budgetlab.names import EXPORT_FORMATS
from budgetlab.results.tables import Written
from budgetlab.store.catalog import Catalog
from budgetlab.store.connections import journal_of
from budgetlab.store.copying import copy_database
from budgetlab.store.database import Database
from budgetlab.store.outputs import write_file
from budgetlab.store.queries import Session
from budgetlab.store.target import Target
from budgetlab.store.views import of_experiment


def _batches(session: Session, view: str, experiment: str) -> Iterator[pa.Table]:
    reader = session.raw.execute(of_experiment(view, experiment)).to_arrow_reader(1 << 18)
    yield reader.schema.empty_table()
    yield from (pa.Table.from_batches([batch]) for batch in reader)


def _tables(catalog: Catalog, out: Path, kind: str, tables: Sequence[str]) -> Written:
    """No file is replaced until all are written."""
    with catalog.database.read() as session, ExitStack() as stack:
        public = tuple(session.values("catalog/public"))
        for name in tables:
            require_choice("table", name, public)
        make_folder(out)
        paths = {name: out / f"{name}.{kind}" for name in tables or public}
        for name, path in paths.items():
            draft = stack.enter_context(replacing(path))
            write_file(draft, path.name, _batches(session, name, catalog.name), for_people=True)
    return Written(tuple(paths.values()))


def _snapshot(database: Database, out: Path, replace: bool) -> Written:
    with database.read():
        if out.exists() and (not replace or out.samefile(database.path)):
            raise BudgetlabError(
                f"{out} exists. It was left untouched.\n"
                "Name a new file, or pass --replace for an old snapshot."
            )
        with replacing(out, named=journal_of(database.path).exists()) as draft:
            copy_database(database.path, draft)
            journal_of(out).unlink(missing_ok=True)
    return Written((out,))


def export(
    target: Target, out: Path, kind: str | None, tables: Sequence[str], replace: bool
) -> Written:
    kind = kind or {".duckdb": "duckdb", ".db": "duckdb"}.get(out.suffix, "parquet")
    require_choice("format", kind, EXPORT_FORMATS)
    if kind != "duckdb":
        return _tables(target.open(), out, kind, tables)
    require(not tables, "A snapshot holds the whole file, so it takes no --table.")
    return _snapshot(target.database, out, replace)
