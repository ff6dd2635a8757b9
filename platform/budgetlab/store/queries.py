"""Find and run the named queries in sql/."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

Row = dict[str, Any]
_ROW_GROUP = 122_880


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


@dataclass(frozen=True)
class Session:
    """Runs named queries. An Arrow table among the values is read as a table of that name."""

    raw: duckdb.DuckDBPyConnection

    @contextmanager
    def _executed(self, query: str | Query, values: Row) -> Iterator[duckdb.DuckDBPyConnection]:
        text = str(Query(query) if isinstance(query, str) else query)
        tables = [name for name, value in values.items() if isinstance(value, pa.Table)]
        for name in tables:
            # DuckDB gives each batch to one thread.
            batches = values[name].to_batches(_ROW_GROUP)
            self.raw.register(name, pa.Table.from_batches(batches, values[name].schema))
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

    def rows(self, query: str | Query, /, **values: Any) -> list[Row]:
        with self._executed(query, values) as result:
            names = [column[0] for column in result.description]
            return [dict(zip(names, row, strict=True)) for row in result.fetchall()]

    def insert(self, table: str, rows: pa.Table | list[Row], /, **constants: Any) -> None:
        """Append rows by column name, each with the same `constants`. NaN in a Row is NULL."""
        if not len(rows):
            return
        if isinstance(rows, list):
            rows = pa.table(
                {name: pa.array([row[name] for row in rows], from_pandas=True) for name in rows[0]}
            )
        columns = "".join(f", ${name} AS {identifier(name)}" for name in constants)
        self.run(
            Query("insert", slots={"table": table, "constants": columns}), added=rows, **constants
        )
