"""Put rows into separate analyses: by a column of the buyers or of the items, or by time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import BudgetlabError
from budgetlab.execution.work import Work
from budgetlab.formatting import listing, quoted
from budgetlab.inputs.reading.naming import find_name
from budgetlab.market import Ints
from budgetlab.results.estimates import TIME_UNITS
from budgetlab.store.parts import Part

_MOST_SEGMENTS = 200_000
_QUARTER = 900  # seconds; every time zone's hours start on a quarter of an hour

Labels = list[str | None]
ItemValues = Callable[[Part], pa.ChunkedArray]


@dataclass(frozen=True)
class ItemSlices:
    """The slice of each value that an item can have."""

    read: ItemValues
    values: pa.Array
    slices: Ints


@dataclass(frozen=True)
class Slicing:
    """How rows are put into separate analyses. By default they are all in one."""

    column: str | None = None
    labels: Labels = field(default_factory=lambda: [None])
    of_buyers: Ints | None = None  # the slice of each buyer_key
    by_item: ItemSlices | None = None
    timed: bool = False  # whether the labels are times, in their order

    def of_items(self, part: Part) -> Ints | None:
        """The slice of each of a part's items, unless the slices are of buyers."""
        if self.by_item is None:
            return None
        place = pc.index_in(self.by_item.read(part), self.by_item.values)
        slices: Ints = self.by_item.slices[place.to_numpy()]
        return slices


def _numbered(column: str, values: Sequence[str | None]) -> tuple[Labels, Ints]:
    """Where a column counts days or hours, 10 comes after 9."""
    distinct = set(values)
    counting = column in TIME_UNITS and all(label.isdecimal() for label in distinct if label)
    labels = sorted(distinct, key=lambda v: (v is None, len(v or "") * counting, v))
    if len(labels) > _MOST_SEGMENTS:
        raise BudgetlabError(
            f"{quoted(column)} has {len(labels):,} values; the limit is {_MOST_SEGMENTS:,}.\n"
            "Group them first."
        )
    number = {label: k for k, label in enumerate(labels)}
    return labels, np.array([number[value] for value in values], np.int64)


def _item_segments(place: int, part: Part) -> pa.ChunkedArray:
    return part.ordered("slices/segments", column=place + 1)["label"]


def _item_quarters(part: Part) -> pa.ChunkedArray:
    return part.ordered("slices/quarters", seconds=_QUARTER)["quarter"]


def _distinct(read: ItemValues, part: Part) -> list[pa.Array]:
    return [read(part).unique()]


def _item_values(work: Work, read: ItemValues) -> pa.Array:
    return pa.concat_arrays(work.total(partial(_distinct, read))).unique()


def _by_item_column(work: Work, column: str, place: int) -> Slicing:
    read = partial(_item_segments, place)
    values = _item_values(work, read)
    labels, slices = _numbered(column, values.to_pylist())
    return Slicing(column, labels, by_item=ItemSlices(read, values, slices))


def _start(unit: str, moment: datetime) -> str:
    if unit == "hour":
        again = " (again)" if moment.fold else ""  # The clocks were put back.
        return f"{moment:%Y-%m-%d %H}:00{again}"
    return f"{moment.date() - timedelta(moment.weekday() if unit == 'week' else 0)}"


def _by_time(work: Work, unit: str) -> Slicing:
    market, periods = work.catalog.market, work.catalog.periods
    if periods and unit in ("period", market.budget_period):
        names: Labels = [each.name for each in periods]
        return Slicing(unit, names, work.buyers["period"].to_numpy(), timed=True)
    if unit == "period":
        raise BudgetlabError(
            "This market has no budget periods.\n"
            "Load it with --budget-period, or use --by hour, day or week."
        )
    from budgetlab.inputs.reading.times import time_zone  # The readers are slow to import.

    quarters, zone = _item_values(work, _item_quarters), time_zone(market.timezone)
    if quarters.null_count:
        raise BudgetlabError(
            f"--by {unit} needs the time of every item, served or not, and this market has none.\n"
            "Load it with --items, from a file whose arrival column holds times."
        )
    moments = (datetime.fromtimestamp(_QUARTER * each, zone) for each in quarters.to_pylist())
    labels, slices = _numbered(unit, [_start(unit, moment) for moment in moments])
    return Slicing(unit, labels, by_item=ItemSlices(_item_quarters, quarters, slices), timed=True)


def slicing_by(work: Work, asked: str) -> Slicing:
    """A column of the user's own comes before a unit of time that has its name."""
    market, (side, dot, rest) = work.catalog.market, asked.partition(".")
    sides = {"buyer": ["buyer_id", *market.buyer_columns], "item": market.item_columns}
    chosen = [side] if dot and side in sides else [*sides]
    name = find_name(
        rest if len(chosen) == 1 else asked, {n for kind in chosen for n in sides[kind]}
    )
    holders = [kind for kind in chosen if name in sides[kind]]
    if not holders and name in TIME_UNITS:
        return _by_time(work, name)
    if len(holders) != 1:
        known = listing([*sides["buyer"], *sides["item"], *TIME_UNITS], 30)
        raise BudgetlabError(
            f"Both buyers and items have the column {quoted(name)}.\n"
            f"Write buyer.{name} or item.{name}."
            if holders
            else f"Neither buyers nor items have a column {quoted(asked)}.\nChoose from: {known}."
        )
    place = sides[holders[0]].index(name)
    column = f"{side}.{name}" if all(name in names for names in sides.values()) else name
    if holders == ["item"]:
        return _by_item_column(work, column, place)
    values = (
        pc.list_element(work.buyers["segments"], place - 1) if place else work.buyers["buyer_id"]
    )
    return Slicing(column, *_numbered(column, values.to_pylist()))
