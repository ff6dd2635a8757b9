"""Let analysts at the public tables: confined queries, and exports that they can keep open."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import pyarrow as pa

from budgetlab.errors import BudgetlabError, require_choice
from budgetlab.files import make_folder, replacing
from budgetlab.results.tables import Rows, Written
from budgetlab.store.catalog import Catalog
from budgetlab.store.confined import run_confined
from budgetlab.store.database import Database
from budgetlab.store.migrating import copy_database
from budgetlab.store.outputs import write_file
from budgetlab.store.queries import Query, Session, identifier, literal


def output_path(database: Database, path: Path) -> Path:
    """An output replaces what is at its path, but never a database."""
    if path.is_file():
        with path.open("rb") as file:
            if file.read(12)[8:] == b"DUCK" or path.samefile(database.path):
                raise BudgetlabError(
                    f"{path} is a database. It was left untouched.\nName another output file."
                )
    return path


def _of_experiment(view: str, experiment: str) -> str:
    return str(Query("catalog/export", slots={"view": view, "experiment": literal(experiment)}))


def run_query(database: Database, sql: str, only: str | None) -> Rows:
    if only is not None:
        Catalog.open(database, only)
    # Its own configuration keeps this connection apart from any other of this process.
    with database.read(enable_external_access=False) as session:
        for view in session.rows("catalog/public") if only is not None else ():
            source = _of_experiment(
                f"{identifier(view['database'])}.main.{view['name']}", str(only)
            )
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


def _batches(session: Session, view: str, experiment: str) -> Iterator[pa.Table]:
    reader = session.raw.execute(_of_experiment(view, experiment)).to_arrow_reader(1 << 18)
    yield reader.schema.empty_table()
    yield from (pa.Table.from_batches([batch]) for batch in reader)


def export_tables(catalog: Catalog, out: Path, kind: str, tables: Sequence[str]) -> Written:
    """No file is replaced until all are written."""
    with catalog.database.read() as session, ExitStack() as stack:
        public = tuple(view["name"] for view in session.rows("catalog/public"))
        for name in tables:
            require_choice("table", name, public)
        make_folder(out)
        paths = {name: out / f"{name}.{kind}" for name in tables or public}
        for name, path in paths.items():
            draft = stack.enter_context(replacing(path))
            write_file(draft, path.name, _batches(session, name, catalog.name), for_people=True)
    return Written(tuple(paths.values()))


def export_snapshot(database: Database, out: Path, replace: bool) -> Written:
    with database.read():
        if out.exists() and (not replace or out.samefile(database.path)):
            raise BudgetlabError(
                f"{out} exists. It was left untouched.\n"
                "Name a new file, or pass --replace for an old snapshot."
            )
        copy_database(database.path, out)
    return Written((out,))
