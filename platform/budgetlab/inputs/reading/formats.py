"""Tell a source's format from its content, and read it into cells."""

import hashlib
import os
import shutil
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa

from budgetlab.errors import BudgetlabError, UsageError
from budgetlab.inputs.reading.cells import Cells
from budgetlab.inputs.reading.columnar import from_arrow, read_parquet
from budgetlab.inputs.reading.decoding import decode
from budgetlab.inputs.reading.delimited import read_delimited
from budgetlab.inputs.reading.headers import Headers
from budgetlab.inputs.reading.sources import STDIN, Source
from budgetlab.store.failures import first_line


def _read_file(name: str, path: Path, headers: Headers, folder: Path) -> Cells:
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(b"PAR1") and not head[4:].decode("latin-1").isprintable():
        return read_parquet(name, path, headers)
    if head.startswith(b"PK\x03\x04"):
        from budgetlab.inputs.reading.workbook import read_workbook

        return read_workbook(name, path, headers)
    text = decode(name, path, headers.options.encoding, folder)
    if text.is_json:
        from budgetlab.inputs.reading.json_records import read_json

        return read_json(name, text, headers)
    return read_delimited(name, text, headers)


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _table_hash(table: pa.Table) -> str:
    digest = hashlib.sha256()
    sink = SimpleNamespace(write=digest.update, closed=False)
    with pa.ipc.new_stream(sink, table.schema.remove_metadata()) as writer:
        writer.write_table(table)
    return digest.hexdigest()


def read_cells(
    source: Source, headers: Headers, folder: Path, from_copy: bool
) -> tuple[Cells, str, int | None]:
    """The cells, their source's SHA-256, and a regular file's size. Copies go into `folder`."""
    if isinstance(source, str) and headers.options.source:
        from budgetlab.inputs.reading.databases import read_database

        name, table = read_database(headers.options.source, source)
        return from_arrow(name, table), _table_hash(table), None
    if not isinstance(source, str | os.PathLike):
        name = f"the {headers.layout.role} table"
        if not hasattr(source, "__arrow_c_stream__"):
            kind = type(source).__name__
            raise UsageError(
                f"Give {name} as a path, or a pandas, Polars or Arrow table, not a {kind}."
            )
        try:
            table = pa.table(source)
        except (ValueError, TypeError, OverflowError, pa.ArrowException) as error:
            raise BudgetlabError(
                f"Cannot read {name}: {error}.\nGive each column one type."
            ) from None
        return from_arrow(name, table), _table_hash(table), None

    piped = source == STDIN
    name, path = "standard input" if piped else os.fspath(source), Path(source)
    name = name.encode(errors="replace").decode()
    try:
        regular = not piped and path.is_file()
        if from_copy or not regular:  # A pipe can be read only once.
            with (
                nullcontext(sys.stdin.buffer) if piped else path.open("rb") as original,
                (folder / "piped").open("wb") as copy,
            ):
                shutil.copyfileobj(original, copy)
            path = folder / "piped"
        with ThreadPoolExecutor(1) as pool:
            digest, size = pool.submit(file_hash, path), path.stat().st_size if regular else None
            return _read_file(name, path, headers, folder), digest.result(), size
    except (OSError, pa.ArrowException, zlib.error) as error:
        reason = getattr(error, "strerror", None) or first_line(error)
        raise BudgetlabError(
            f"Cannot read {name}: {reason}\nCheck that it is whole and readable, and that the "
            "temporary folder has free space."
        ) from None
