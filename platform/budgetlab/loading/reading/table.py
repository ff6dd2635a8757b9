"""Read the sources of one input into one typed table."""

import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.loading.layout import Extras, Kind, Layout, ReadOptions
from budgetlab.loading.reading.headers import normalise
from budgetlab.loading.reading.sources import Source, expand


@dataclass(frozen=True)
class InputFile:
    name: str
    sha256: str
    rows: int


@dataclass(frozen=True)
class Staged:
    table: str
    rows: int
    present: frozenset[str]
    extras: Mapping[str, str]
    numeric: frozenset[str]
    not_numeric: Mapping[str, str]
    files: tuple[InputFile, ...]
    notes: tuple[str, ...]
    renamed: frozenset[str]
    place: Callable[[int], str]


def read_table(
    scratch: duckdb.DuckDBPyConnection,
    table: str,
    sources: Sequence[Source],
    layout: Layout,
    options: ReadOptions,
) -> Staged:
    """Create `table` in `scratch` from clean CSV, Parquet or data frames."""
    files = []
    whole = None
    for source in expand(sources, options):
        if isinstance(source, str | os.PathLike):
            name = os.fspath(source)
            data = Path(name).read_bytes()
            if data.startswith(b"PAR1"):
                part = scratch.read_parquet(name)
            else:
                part = scratch.read_csv(name, all_varchar=True, header=True)
        else:
            name, data, part = f"the {layout.role} frame", b"", scratch.from_arrow(pa.table(source))
        files.append(InputFile(name, hashlib.sha256(data).hexdigest(), len(part)))
        whole = part if whole is None else whole.union(part)
    assert whole is not None
    headers = {normalise(name): '"' + name.replace('"', '""') + '"' for name in whole.columns}
    selected, present, renamed = [], set(), set()
    for column in layout.columns:
        header = column.name
        for key in (column.name, f"{layout.role}.{column.name}"):
            if normalise(options.columns.get(key, "")) in headers:
                header = normalise(options.columns[key])
                renamed.add(key)
        if header in headers:
            present.add(column.name)
        elif column.required:
            raise BudgetlabError(f"{files[0].name} has no column {column.name}.")
        kind = {Kind.ID: "VARCHAR", Kind.TIME: "TIMESTAMP"}.get(column.kind, "DOUBLE")
        selected.append(f'CAST({headers.pop(header, "NULL")} AS {kind}) AS "{column.name}"')
    extras, numeric = {}, set()
    for k, (header, cell) in enumerate(headers.items() if layout.extras != Extras.IGNORED else ()):
        extras[header] = f"extra_{k}"
        texts = whole.filter(f"{cell} IS NOT NULL AND TRY_CAST({cell} AS DOUBLE) IS NULL")
        if layout.extras is Extras.TYPED and not len(texts):
            numeric.add(header)
        selected.append(f"CAST({cell} AS {'DOUBLE' if header in numeric else 'TEXT'}) extra_{k}")
    whole.select(", ".join(selected)).create(table)

    def place(row: int) -> str:
        for file in files:
            if row < file.rows:
                break
            row -= file.rows
        return f"{file.name}, line {row + 2}"

    rows = sum(file.rows for file in files)
    return Staged(
        table, rows, frozenset(present), extras, frozenset(numeric), {}, tuple(files), (),
        frozenset(renamed), place,
    )  # fmt: skip
