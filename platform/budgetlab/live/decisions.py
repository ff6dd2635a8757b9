"""Read a decision log back as tables, from where an earlier load stopped.

The allocator may still be writing to it.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.inputs.reading.table import InputFile
from budgetlab.live.items import Candidate
from budgetlab.live.journal import BLOCK, Reader
from budgetlab.live.records import FINISH, FIRST_PERIOD, Decided, Opening
from budgetlab.live.settings import Header, Terms

ROLE = "decisions"
BUDGETS = pa.schema(
    {"period": pa.string(), "buyer_id": pa.string()}
    | dict.fromkeys(("budget", "max_items"), pa.float64())
)
ITEMS = pa.schema(
    {"period": pa.string(), "item_id": pa.string(), "arrival_time": pa.timestamp("us")}
)
CANDIDATES = pa.schema(
    {"item_key": pa.int32(), "buyer_id": pa.string()}
    | dict.fromkeys((*Candidate._fields[1:], "probability"), pa.float64())
    | {"drawn": pa.bool_()}
)
_CHARGES = pa.schema({"item_key": pa.int32(), "buyer_id": pa.string(), "charge": pa.float64()})
_BATCH = 20_000


@dataclass(frozen=True)
class Tables:
    """In the order of the log. They name periods, and hold only those in which items came."""

    budgets: pa.Table
    items: pa.Table
    candidates: pa.Table  # item_key is a place in `items`


@dataclass(frozen=True)
class Decisions:
    header: Header
    tables: Tables
    file: InputFile  # all of its whole lines, read now or before; the header is no row
    named: bool  # whether any period line has come
    open_period: str | None  # None if the last one was finished
    expected_items: dict[str, int]  # of each period that the lines read now began in, or opened
    # For each served item: its place in `items`, its buyer and what that was charged.
    charges: pa.Table


def _table(rows: list[tuple[Any, ...]], schema: pa.Schema) -> pa.Table:
    columns = [*zip(*rows, strict=True)]
    return pa.table(columns, schema=schema) if rows else schema.empty_table()


@dataclass
class _Rows:
    """Gathers rows in Python, and turns them into Arrow often enough to stay small."""

    schema: pa.Schema
    rows: list[tuple[Any, ...]] = field(default_factory=list)
    batches: list[pa.Table] = field(default_factory=list)

    def add(self, *rows: tuple[Any, ...]) -> None:
        self.rows += rows
        if len(self.rows) >= _BATCH:
            self.batches.append(_table(self.rows, self.schema))
            self.rows = []

    def table(self) -> pa.Table:
        return pa.concat_tables([*self.batches, _table(self.rows, self.schema)])


def _first_lines(reader: Reader, count: int) -> Iterator[bytes]:
    """Their bytes, in blocks."""
    reader.file.seek(0)
    while count and (block := reader.file.read(BLOCK)):
        if (ends := block.count(b"\n")) >= count:
            block = block[: len(block) - len(block.split(b"\n", count)[-1])]
        count = max(count - ends, 0)
        yield block


def _verified(reader: Reader, lines: int, loaded: InputFile | None) -> tuple[int, "hashlib._Hash"]:
    """Where the first lines end, and their digest, which must be that of what was loaded."""
    offset, digest = 0, hashlib.sha256()
    for block in _first_lines(reader, lines):
        digest.update(block)
        offset += len(block)
    if loaded and digest.hexdigest() != loaded.sha256:
        raise BudgetlabError(
            f"{reader.path} does not continue the decision log that this experiment already has: "
            f"its first {lines:,} lines are not those loaded from {loaded.name}.\nName that log, "
            "or a new experiment with -e. --replace starts again, and removes what was ingested."
        )
    return offset, digest


def _budget_rows(period: str, terms: Terms) -> list[tuple[Any, ...]]:
    return [(period, b, budget, terms.max_items.get(b)) for b, budget in terms.budgets.items()]


def _read_from(
    reader: Reader, header: Header, start: int, digest: "hashlib._Hash", rows: int
) -> Decisions:
    opening = reader.opening_at(reader.last_opening(start), header)
    budgets, items, candidates, charges = map(_Rows, (BUDGETS, ITEMS, CANDIDATES, _CHARGES))
    key, listed, openings = 0, None, [opening]
    for offset, line in reader.lines_from(start):
        digest.update(line)
        rows, record = rows + 1, reader.parse(offset, line)
        if isinstance(record, Opening):
            openings.append(opening := record)
        elif isinstance(record, Decided):
            if listed != (period := opening.name or FIRST_PERIOD):
                budgets.add(*_budget_rows(period, opening.terms))
            items.add((period, record.item_id, round(record.time * 1000) * 1000))
            for k, (candidate, x) in enumerate(zip(record.candidates, record.chances, strict=True)):
                candidates.add((key, *candidate, x, k == record.drawn))
                if record.served and k == record.drawn:
                    charges.add((key, candidate.buyer_id, candidate.charge(header.exposure)))
            key, listed = key + 1, period
    finished = reader.last_line().startswith(FINISH)
    return Decisions(
        header,
        Tables(budgets.table(), items.table(), candidates.table()),
        InputFile(ROLE, str(reader.path), digest.hexdigest(), rows),
        named=opening.name is not None,
        open_period=None if finished else opening.name or FIRST_PERIOD,
        expected_items={o.name or FIRST_PERIOD: o.terms.expected_items for o in openings},
        charges=charges.table(),
    )


def read_decisions(path: Path, loaded: InputFile | None = None, again: bool = False) -> Decisions:
    """What follows the lines that were `loaded`, or `again` all of it. Those are only hashed."""
    with Reader(path) as reader:
        header = reader.header()
        if header is None:
            raise no_decisions(path)
        if loaded and again:
            _verified(reader, loaded.rows + 1, loaded)
            loaded = None
        rows = loaded.rows if loaded else 0
        return _read_from(reader, header, *_verified(reader, rows + 1, loaded), rows)


def no_decisions(path: Path) -> BudgetlabError:
    return BudgetlabError(f"{path} has no decisions yet.\nLoad it once some items have arrived.")
