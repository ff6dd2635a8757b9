"""Find and run the named queries in sql/."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from budgetlab.assembling import Record, assemble

if TYPE_CHECKING:
    import pyarrow as pa
    from _typeshed import DataclassInstance

Row = dict[str, Any]  # Only for the values of a query. What it returns is a record or a table.
Records = Sequence["DataclassInstance"]
_ROW_GROUP = 122_880
_ROWS_AT_ONCE = 16 * _ROW_GROUP


def resource(folder: str) -> Path:
    """sql/ or migrations/: inside the package once installed, and otherwise in the checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / f"_{folder}"
    return installed if installed.is_dir() else package.parents[1] / folder


@cache
def named(name: str) -> str:
    return (resource("sql") / f"{name}.sql").read_text(encoding="utf-8").strip().removesuffix(";")


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """For the few places where DuckDB takes no bound parameter."""
    return "'" + text.replace("'", "''") + "'"


@dataclass(frozen=True)
class Query:
    """A named query, with the named queries that it reads as tables and its {slots} filled.

    A slot holds SQL that the program wrote. Users' text only ever travels as a parameter.
    """

    name: str
    uses: Mapping[str, str] = field(default_factory=dict)
    slots: Mapping[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        text = named(self.name)
        if self.uses:
            tables = (
                f"{table} AS NOT MATERIALIZED (\n{named(name)}\n)"
                for table, name in self.uses.items()
            )
            text = f"WITH {', '.join(tables)} FROM (\n{text}\n)"
        return re.sub(r"\{(\w+)\}", lambda slot: self.slots[slot[1]], text)


def text_of(query: str | Query) -> str:
    return str(Query(query) if isinstance(query, str) else query)


@dataclass(frozen=True)
class Session:
    """Runs named queries. An Arrow table among the values can be read once, by its name."""

    raw: duckdb.DuckDBPyConnection

    @contextmanager
    def _executed(self, query: str | Query, values: Row) -> Iterator[duckdb.DuckDBPyConnection]:
        text = text_of(query)
        tables = [name for name, value in values.items() if hasattr(value, "to_batches")]
        for name in tables:
            # DuckDB gives each batch to one thread. For a table it would import Arrow's datasets.
            self.raw.register(name, values[name].to_reader(_ROW_GROUP).__arrow_c_stream__())
        used = set(re.findall(r"\$(\w+)", text))
        parameters = {name: value for name, value in values.items() if name in used}
        yield self.raw.execute(text, parameters)
        for name in tables:
            self.raw.unregister(name)

    def run(self, query: str | Query, /, **values: Any) -> None:
        with self._executed(query, values):
            pass

    def table(self, query: str | Query, /, **values: Any) -> pa.Table:
        with self._executed(query, values) as result:
            return result.to_arrow_table()

    @contextmanager
    def batches(self, query: str | Query, /, **values: Any) -> Iterator[pa.RecordBatchReader]:
        """The session can run nothing else meanwhile."""
        with self._executed(query, values) as result:
            yield result.to_arrow_reader(_ROW_GROUP)

    def records(self, kind: type[Record], query: str | Query, /, **values: Any) -> list[Record]:
        with self._executed(query, values) as result:
            names = [column[0] for column in result.description]
            return [assemble(kind, dict(zip(names, row, strict=True))) for row in result.fetchall()]

    def values(self, query: str | Query, /, **values: Any) -> list[Any]:
        """The first column."""
        with self._executed(query, values) as result:
            return [row[0] for row in result.fetchall()]

    def insert(self, table: str, rows: pa.Table | Records, /, **constants: Any) -> None:
        """Append rows by column name, each with the same `constants`. NaN in a record is NULL."""
        import pyarrow as pa  # It loads NumPy, and `status` needs neither.

        if not len(rows):
            return
        if not isinstance(rows, pa.Table):
            names = [each.name for each in fields(rows[0]) if not each.metadata.get("joined")]
            rows = pa.table(
                {n: pa.array([getattr(row, n) for row in rows], from_pandas=True) for n in names}
            )
        filled = [name for name in rows.column_names if rows[name].null_count < len(rows)]
        rows = rows.select(filled or [0])  # Copying a column of NULLs takes as long as any other.
        columns = "".join(f", ${name} AS {identifier(name)}" for name in constants)
        query = Query("insert", slots={"table": table, "constants": columns})
        # DuckDB would make a short row group of each short chunk, and rewrite them all at commit.
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            self.run(query, added=rows.slice(start, _ROWS_AT_ONCE).combine_chunks(), **constants)
