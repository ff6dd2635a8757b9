"""Write the public tables, a snapshot that analysts can keep open, or SQL for a plain client."""

from collections.abc import Sequence
from pathlib import Path

from budgetlab.errors import require, require_choice
from budgetlab.names import EXPORT_FORMATS
from budgetlab.results.tables import Written
from budgetlab.steps.export.snapshot import write_script, write_snapshot
from budgetlab.steps.export.tables import write_tables
from budgetlab.store.target import Target

_BY_ENDING = {".duckdb": "duckdb", ".db": "duckdb", ".sql": "sql"}


def export(
    target: Target, out: Path, kind: str | None, tables: Sequence[str], replace: bool
) -> Written:
    kind = kind or _BY_ENDING.get(out.suffix, "parquet")
    require_choice("format", kind, EXPORT_FORMATS)
    if kind == "sql":
        require(not tables, "The script covers every view, so it takes no --table.")
        return write_script(target.database, out)
    if kind == "duckdb":
        require(not tables, "A snapshot holds the whole file, so it takes no --table.")
        return write_snapshot(target.database, out, replace)
    with target.database.read():
        return write_tables(target.open(), out, kind, tables)
