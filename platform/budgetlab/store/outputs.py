"""Write tables as Parquet or CSV: exact for programs, or made safe for a spreadsheet."""

import json
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from budgetlab.formatting import jsonable
from budgetlab.store.database import Database
from budgetlab.store.locks import refuse_database
from budgetlab.store.values import python_values

_PLAIN_TYPES = (
    pa.types.is_string,
    pa.types.is_integer,
    pa.types.is_floating,
    pa.types.is_decimal,
    pa.types.is_boolean,
    pa.types.is_timestamp,
    pa.types.is_date,
)
_FORMULA = r"^([\t\r\n]|\s*[=+\-@＝＋－＠])"
_NEEDS_QUOTES = r'[",;\r\n]|^\s|\s$'


def output_path(database: Database, path: Path) -> Path:
    """An output replaces what is at its path, but never a database."""
    refuse_database(path, "Name another output file.")
    return path


def _as_cells(column: pa.ChunkedArray, for_people: bool) -> pa.ChunkedArray:
    if not any(is_plain(column.type) for is_plain in _PLAIN_TYPES):
        values = (jsonable(value) for value in python_values(column))
        texts = [
            v if v is None or isinstance(v, str) else json.dumps(v, ensure_ascii=False)
            for v in values
        ]
        column = pa.chunked_array([texts], pa.string())
    if for_people and pa.types.is_string(column.type):
        return pc.replace_substring_regex(column, _FORMULA, r"'\1")
    return column


def _needs_quotes(text: pa.Array) -> bool:
    """A look at all its bytes spares nearly every column the regex."""
    _, offsets, data = text.buffers()
    first, last = memoryview(offsets).cast("i")[text.offset :: len(text)][:2]
    letters = bytes(memoryview(data or b"")[first:last])
    suspect = any(byte in letters for byte in b'",; \t\n\f\r')
    return suspect and bool(pc.any(pc.match_substring_regex(text, _NEEDS_QUOTES)).as_py())


def _write_rows(file: IO[bytes], table: pa.Table, for_people: bool) -> None:
    columns = [_as_cells(column, for_people) for column in table.columns]
    texts = (column for column in columns if pa.types.is_string(column.type))
    plain = not any(_needs_quotes(chunk) for text in texts for chunk in text.chunks if len(chunk))
    options = pyarrow.csv.WriteOptions(
        include_header=False, quoting_style="none" if plain else "needed"
    )
    buffer = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(columns, names=table.column_names), buffer, options)
    file.write(buffer.getvalue())


def write_csv(file: IO[bytes], tables: Iterable[pa.Table], for_people: bool) -> None:
    """For people, text that a spreadsheet would run as a formula gets a leading apostrophe."""
    for number, table in enumerate(tables):
        if number == 0:
            header = pa.table([[name] for name in table.column_names], names=table.column_names)
            _write_rows(file, header, for_people)
        for start in range(0, len(table), 1 << 18):
            _write_rows(file, table.slice(start, 1 << 18), for_people)


def write_file(
    draft: Path, name: str, tables: Iterable[pa.Table], for_people: bool = False
) -> None:
    """Write at least one table to `draft`, in the format that the ending of `name` asks for."""
    if name.lower().endswith(".parquet"):
        from pyarrow.parquet import ParquetWriter

        rest = iter(tables)
        first = next(rest)
        with draft.open("wb") as file, ParquetWriter(file, first.schema) as writer:
            for table in chain([first], rest):
                writer.write_table(table)
        return
    codec = {".gz": "gzip", ".zst": "zstd"}.get(Path(name).suffix)
    with pa.output_stream(str(draft), compression=codec) as stream:
        write_csv(stream, tables, for_people)
