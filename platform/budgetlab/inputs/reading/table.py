"""Read the sources of one input into one typed table."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import BudgetlabError, require
from budgetlab.formatting import such_rows
from budgetlab.inputs.layout import Column, Kind, Layout, ReadOptions
from budgetlab.inputs.reading import limits
from budgetlab.inputs.reading.cells import Cells, first_true, is_text
from budgetlab.inputs.reading.currencies import Unit, names_currency, read_units
from budgetlab.inputs.reading.extras import ExtraColumns, read_extras
from budgetlab.inputs.reading.formats import read_cells
from budgetlab.inputs.reading.headers import Headers
from budgetlab.inputs.reading.ids import read_ids
from budgetlab.inputs.reading.nested import add_nested, nested_paths
from budgetlab.inputs.reading.numbers import Numbers
from budgetlab.inputs.reading.sources import Source, Sources, expand
from budgetlab.inputs.reading.surplus import drop_surplus
from budgetlab.inputs.reading.times import finer_than_stored, read_times
from budgetlab.inputs.reading.totals import Roles
from budgetlab.market import Flags, Floats


@dataclass(frozen=True)
class InputFile:
    role: str
    name: str
    sha256: str
    rows: int
    units: tuple[Unit, ...] = ()
    size: int | None = None  # in bytes, of a regular file


@dataclass(frozen=True)
class Provenance:
    """Where rows came from, and what was skipped or inferred on the way. These add up."""

    files: tuple[InputFile, ...] = ()
    notes: tuple[str, ...] = ()
    renamed: frozenset[str] = frozenset()  # the --column options that applied
    skipped_ids: frozenset[str] = frozenset()  # of the rows that were taken for totals or notes

    def __add__(self, other: "Provenance") -> "Provenance":
        return Provenance(
            self.files + other.files,
            tuple(dict.fromkeys(self.notes + other.notes)),
            self.renamed | other.renamed,
            self.skipped_ids | other.skipped_ids,
        )

    @property
    def units(self) -> tuple[Unit, ...]:
        return tuple(unit for file in self.files for unit in file.units)

    def require_renamings(self, options: ReadOptions) -> None:
        """A mistyped --column must not leave another column to be read in its place."""
        for name in options.columns.keys() - self.renamed:
            raise BudgetlabError(
                f"--column {name}={options.columns[name]} matches nothing: no input has both a "
                "column of that name and that header.\nCheck its spelling. A segment is named with "
                "its input, as in buyers.region=HEADER, and an entry of a list by its number, as "
                "in lines.0.price."
            )


@dataclass
class Input:
    """Rows in the order of their sources. An empty cell is NULL; required ids have none."""

    columns: dict[str, pa.ChunkedArray]  # those of the layout that are present
    extras: dict[str, pa.ChunkedArray]  # the others, by normalised header
    provenance: Provenance
    place: Callable[[int], str]
    ids: frozenset[str] = frozenset()  # the extras whose headers name ids
    clocks: frozenset[str] = frozenset()  # and times
    finer: dict[str, pa.ChunkedArray] = field(default_factory=dict)  # what `arrival` cannot hold

    @property
    def rows(self) -> int:
        return sum(file.rows for file in self.provenance.files)

    @property
    def name(self) -> str:
        first, *others = self.provenance.files
        return first.name + (" and the other parts" if others else "")

    def text(self, name: str, row: int) -> str:
        return str(self.columns[name][row].as_py())

    def numbers(self, name: str) -> Floats:
        """With NaN for an empty cell."""
        return np.asarray(self.columns[name].to_numpy(), np.float64)

    def refuse(self, bad: Flags, problem: Callable[[int], str], remedy: str) -> None:
        """Raise an error about the first row that `bad` flags, if it flags any."""
        if bad.any():
            row = int(bad.argmax())
            raise BudgetlabError(
                f"{self.place(row)}: {problem(row)}{such_rows(int(bad.sum()))}.\n{remedy}"
            )


def _require_short_fields(cells: Cells) -> None:
    for column in cells.columns:
        if is_text(column) and column.nbytes > limits.FIELD_BYTES:
            long = pc.greater(pc.binary_length(column), limits.FIELD_BYTES)
            if (row := first_true(long)) >= 0:
                raise limits.past_limit(cells.place(row), "a field", limits.FIELD_BYTES, "bytes")


def _typed(
    cells: Cells, place: int, column: Column, numbers: Numbers, options: ReadOptions
) -> pa.ChunkedArray:
    if column.kind is Kind.ID:
        ids = read_ids(cells, place)
        if column.required and ids.null_count:
            raise BudgetlabError(
                f"{cells.place(first_true(pc.is_null(ids)))}: {column.name} is empty"
                f"{such_rows(ids.null_count)}.\nFill it in, or remove these rows."
            )
        return ids
    if column.kind is Kind.LIMIT:
        return numbers.read_limits(place, np.inf if column.required else None)
    if column.kind in (Kind.NUMBER, Kind.SHARE):
        return numbers.take(place, column.kind)
    values = None if column.kind is Kind.TIME else numbers.read(place, column.kind)
    return read_times(cells, place, options) if values is None else values


def _units(
    cells: Cells,
    found: dict[Column, int],
    columns: dict[str, pa.ChunkedArray],
    extras: ExtraColumns,
    numbers: Numbers,
) -> tuple[Unit, ...]:
    places = {
        column.name: place
        for column, place in found.items()
        if column.kind is Kind.NUMBER or column.name == "budget"
    }
    amounts = {
        name: (place, values)
        for name, place in (places | extras.places).items()
        if pa.types.is_floating((values := (columns | extras.columns)[name]).type)
    }
    used = [*found.values(), *(place for place, _ in amounts.values())]
    if amounts and not cells.typed_by_people:
        add_nested(cells, [*nested_paths(cells, names_currency)])
    others = [place for place in range(len(cells.headers)) if place not in used]
    return read_units(cells, amounts, numbers.signs, others)


def _read_one(
    source: Source, layout: Layout, options: ReadOptions, folder: str, from_copy: bool = False
) -> Input:
    headers = Headers(layout, options)
    cells, digest, size = read_cells(source, headers, Path(tempfile.mkdtemp(dir=folder)), from_copy)
    if not cells.headers:  # an empty JSON array
        cells.headers = [column.name for column in layout.columns if column.required]
        cells.columns = [pa.chunked_array([], pa.string())] * len(cells.headers)
    add_nested(cells, headers.paths)
    found, renamed = headers.match(cells.name, cells.headers)
    _require_short_fields(cells)
    ids = [place for column, place in found.items() if column.kind is Kind.ID]
    keys = [place for column, place in found.items() if column.kind is Kind.ID and column.required]
    amounts = {
        place: column
        for column, place in found.items()
        if column.kind in (Kind.NUMBER, Kind.LIMIT, Kind.SHARE)
    }
    needed = [place for place, column in amounts.items() if column.required]
    drop_surplus(cells, Roles(keys, needed, options.decimal, options.real_ids))
    numbers = Numbers(cells, options.decimal, [*amounts], ids)
    columns = {
        column.name: _typed(cells, place, column, numbers, options)
        for column, place in found.items()
    }
    extras = read_extras(cells, headers, found, numbers)
    finer = {
        column.name: rest
        for column, place in found.items()
        if column.name == "arrival"
        and (rest := finer_than_stored(cells.columns[place], columns[column.name])) is not None
    }
    units = _units(cells, found, columns, extras, numbers)
    file = InputFile(layout.role, cells.name, digest, cells.rows, units, size)
    notes = tuple(dict.fromkeys(cells.notes))
    applied, skipped = frozenset(renamed | extras.renamed), frozenset(cells.skipped_ids)
    provenance = Provenance((file,), notes, applied, skipped)
    cells.columns = []  # `place` may hold on to the cells.
    pa.default_memory_pool().release_unused()
    named = frozenset(extras.ids), frozenset(extras.clocks)
    return Input(columns, extras.columns, provenance, cells.place, *named, finer)


def _state(source: Source) -> tuple[int, int, int] | None:
    with suppress(OSError):
        if isinstance(source, os.PathLike) and (path := Path(source)).is_file():
            found = path.stat()
            return found.st_ino, found.st_size, found.st_mtime_ns
    return None


def _read_steady(source: Source, layout: Layout, options: ReadOptions, folder: str) -> Input:
    """A file that changes meanwhile is read again from a copy, so that its hash is of its rows."""
    before = _state(source)
    try:
        found = _read_one(source, layout, options, folder)
        if _state(source) == before:
            return found
    except Exception:  # Each pass over it may have seen another file.
        if _state(source) == before:
            raise
    return _read_one(source, layout, options, folder, from_copy=True)


def _stacked(
    parts: Sequence[Input], tables: list[dict[str, pa.ChunkedArray]]
) -> dict[str, pa.ChunkedArray]:
    """A column that some parts lack is NULL there."""
    stacked = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        present = [table[name] for table in tables if name in table]
        kinds = {column.type for column in present if column.null_count < len(column)}
        kind = pa.string() if len(kinds) > 1 else next(iter(kinds), present[0].type)
        chunks: list[pa.Array] = []
        for part, table in zip(parts, tables, strict=True):
            filled = name in table and table[name].null_count < part.rows
            chunks += table[name].cast(kind).chunks if filled else [pa.nulls(part.rows, kind)]
        stacked[name] = pa.chunked_array(chunks, kind)
    return stacked


@contextmanager
def read_each(sources: Sources, layout: Layout, options: ReadOptions) -> Iterator[list[Input]]:
    """One Input for each file. `place` works within the block, since it may read a file again."""
    found = expand(sources, options)
    require(bool(found), f"Give at least one source for the {layout.role}.")
    with tempfile.TemporaryDirectory(prefix="budgetlab-") as folder:
        yield [_read_steady(source, layout, options, folder) for source in found]


def join_inputs(parts: list[Input]) -> Input:
    if len(parts) == 1:
        return parts.pop()
    starts, places = np.cumsum([0, *(part.rows for part in parts)]), [part.place for part in parts]

    def place(row: int) -> str:
        number = int(np.searchsorted(starts, row, side="right")) - 1
        return places[number](row - int(starts[number]))

    whole = Input(
        _stacked(parts, [part.columns for part in parts]),
        _stacked(parts, [part.extras for part in parts]),
        sum((part.provenance for part in parts), Provenance()),
        place,
        frozenset().union(*(part.ids for part in parts)),
        frozenset().union(*(part.clocks for part in parts)),
        _stacked(parts, [part.finer for part in parts]),
    )
    parts.clear()  # so that a column's memory is freed when its reader is done with it
    return whole


@contextmanager
def read_input(sources: Sources, layout: Layout, options: ReadOptions) -> Iterator[Input]:
    with read_each(sources, layout, options) as parts:
        yield join_inputs(parts)
