"""Parquet files and data frames, whose columns have types already."""

import os
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from budgetlab.formatting import listing
from budgetlab.inputs.layout import Extras
from budgetlab.inputs.reading import limits
from budgetlab.inputs.reading.cells import Cells, plain
from budgetlab.inputs.reading.currencies import may_name_currencies
from budgetlab.inputs.reading.headers import Headers, header_key


def _with_pandas_index(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """An index with a name is a column, even where only its range was saved. Others are not."""
    table = table.select(
        [k for k, name in enumerate(table.column_names) if not name.startswith("__index_level_")]
    )
    with suppress(ValueError, KeyError, TypeError):  # The metadata may be another table's.
        for index in (schema.pandas_metadata or {}).get("index_columns", ()):
            if isinstance(index, dict) and index["name"] not in (None, *schema.names):
                numbers = range(index["start"], index["stop"], index["step"])
                if len(numbers) == len(table):
                    column = np.arange(numbers.start, numbers.stop, numbers.step)
                    table = table.append_column(str(index["name"]), [column])
    return table


def from_arrow(name: str, table: pa.Table, schema: pa.Schema | None = None) -> Cells:
    limits.require_few_columns(name, table.num_columns)
    table = _with_pandas_index(table, table.schema if schema is None else schema)
    columns = [plain(column) for column in table.columns]
    return Cells(name, table.column_names, columns, lambda row: f"{name}, row {row + 1}")


def _partitions(path: Path) -> dict[str, str | None]:
    """A warehouse writes a partition's columns into the names of the folders just above a file."""
    for whole in (Path(os.path.abspath(path)), path.resolve()):  # noqa: PTH100 (links are kept)
        pairs = (folder.partition("=") for folder in reversed(whole.parent.parts))
        if found := [*takewhile(lambda pair: pair[0] and pair[1], pairs)]:
            return {
                key: None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
                for key, _, value in reversed(found)
            }
    return {}


def _needed(parquet: Any, headers: Headers) -> list[str]:
    """The layout's columns, and any that may say what currency they are in."""
    names: list[str] = parquet.schema_arrow.names
    if headers.layout.extras is not Extras.IGNORED or not headers.score(names)[0]:
        return names
    wanted = [column.name for column in headers.layout.columns]
    wanted += [*headers.options.columns.values(), *(p.partition(".")[0] for p in headers.paths)]
    keys, least = {header_key(name) for name in wanted}, {}
    for group in [parquet.metadata.row_group(0)] if parquet.num_row_groups else []:
        for column in map(group.column, range(group.num_columns)):
            if column.physical_type == "BYTE_ARRAY" and column.statistics:
                least[column.path_in_schema] = column.statistics.min
    return [
        name
        for name in names
        if header_key(name) in keys or may_name_currencies(name, least.get(name, ""))
    ]


def read_parquet(name: str, path: Path, headers: Headers) -> Cells:
    import pyarrow.parquet

    with pa.OSFile(str(path)) as file:
        parquet = pyarrow.parquet.ParquetFile(file)
        schema = parquet.schema_arrow
        limits.require_few_columns(name, len(schema.names))
        table = parquet.read([*dict.fromkeys(_needed(parquet, headers))])
    cells = from_arrow(name, table, schema)
    held = {header_key(header) for header in (*schema.names, *cells.headers)}
    added = {key: value for key, value in _partitions(path).items() if header_key(key) not in held}
    for key, value in added.items():
        cells.headers.append(key)
        cells.columns.append(
            pa.chunked_array([pa.repeat(pa.scalar(value, pa.string()), len(table))])
        )
    if added:
        role = headers.layout.role
        cells.notes.append(f"Folder names gave the {role} these columns: {listing([*added])}.")
    return cells
