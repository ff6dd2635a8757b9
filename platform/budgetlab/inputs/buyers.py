"""Read and check the buyers, and give each a budget in every period."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, quoted
from budgetlab.inputs.layout import BUYERS, Column, Kind, ReadOptions
from budgetlab.inputs.money import budgets
from budgetlab.inputs.periods import Calendar, moments, period_bounds
from budgetlab.inputs.reading.sources import Sources
from budgetlab.inputs.reading.table import Input, Provenance, read_input
from budgetlab.inputs.reading.times import time_zone
from budgetlab.inputs.values import (
    numbered,
    places_in,
    repeats,
    require_numbers,
    segment_lists,
)
from budgetlab.market import Indices, Ints, find_pairs
from budgetlab.store.records.market import Period

_BY_PERIOD = replace(BUYERS, columns=(*BUYERS.columns, Column("period", Kind.TIME, required=False)))
MOST_BUDGETS = 50_000_000  # buyers × periods


@dataclass(frozen=True)
class Buyers:
    """`table` has buyer_id, budget, max_items and segments, in the byte order of the ids.

    With `periods` it has a row for each buyer and `period`, in the order of both, and a row's place
    is its key. Until then, a file's own periods are in `starts_at`.
    """

    table: pa.Table
    columns: list[str]  # the names of the segments
    name: str
    provenance: Provenance
    periods: tuple[Period, ...] = ()
    calendar: Calendar | None = None  # by which the periods are cut; a stream names its own
    timezone: str = "UTC"

    @cached_property
    def ids(self) -> pa.ChunkedArray:
        """Distinct, in byte order."""
        return pa.chunked_array([pc.unique(self.table["buyer_id"]).sort()])

    def keys(self, place: Ints, item: Ints | Indices, first_item: int = 0) -> Ints:
        """The key, or −1, of the buyer at each `place` in `ids`, when that item arrives."""
        if not self.periods:
            return place
        count = len(self.ids)
        ends = [each.end_item - first_item for each in self.periods]
        period = np.searchsorted(ends, item, side="right")
        if len(self.table) == count * len(self.periods):
            return np.where(place < 0, -1, period * count + place)
        first = self.periods[0].period
        listed = (self.table["period"].to_numpy().astype(np.int64) - first) * count
        return find_pairs(
            listed + places_in(self.table["buyer_id"], self.ids), period, place, count
        )


def _starts(rows: Input, calendar: Calendar) -> Ints:
    rows.refuse(
        pc.is_null(rows.columns["period"]).to_numpy(),
        lambda _: "period is missing",
        "Give every row the start of its period, or remove the column for equal budgets in all.",
    )
    starts = moments(rows.columns["period"])
    distinct, which = np.unique(starts, return_inverse=True)
    spans = [calendar.around(moment) for moment in distinct.tolist()]
    rows.refuse(
        (moments([span.starts_at for span in spans]) != distinct)[which],
        lambda row: (
            f"period {rows.text('period', row)} UTC is not the start of a budget period: that "
            f"{calendar.unit} starts on {spans[which[row]].name} in {calendar.timezone}"
        ),
        "Write each period's start, and check --budget-period and --timezone.",
    )
    return starts


def _require_one_budget(rows: Input, calendar: Calendar | None, starts: Ints | None) -> None:
    keys, remedy = numbered(rows.columns["buyer_id"])[0], "Give each buyer one row."
    if starts is not None:
        keys = keys * rows.rows + np.unique(starts, return_inverse=True)[1]
        remedy = "Give each buyer one row for each period."
    elif calendar:
        remedy = "Give each buyer one row, or add the column period."
    elif "period" in rows.extras:
        remedy = "For a budget in each period, pass --budget-period hour, day, week or month."

    def problem(row: int) -> str:
        buyer = f"buyer {quoted(rows.text('buyer_id', row))}"
        if calendar is None or starts is None:
            return f"{buyer} is repeated"
        return (
            f"{buyer} has a second budget for the period {calendar.around(int(starts[row])).name}"
        )

    rows.refuse(repeats(keys), problem, remedy)


def read_buyers(sources: Sources, options: ReadOptions, calendar: Calendar | None = None) -> Buyers:
    time_zone(zone := options.timezone or "UTC")  # It is stored, so it must be known.
    with read_input(sources, _BY_PERIOD if calendar else BUYERS, options) as rows:
        if not rows.rows:
            raise BudgetlabError(f"{rows.name} has no rows.\nList each buyer with its budget.")
        starts = _starts(rows, calendar) if calendar and "period" in rows.columns else None
        _require_one_budget(rows, calendar, starts)
        budget = budgets(rows)
        caps = rows.columns.get("max_items", pa.chunked_array([pa.nulls(rows.rows, pa.float64())]))
        given = caps.fill_null(0).to_numpy()
        require_numbers(rows, "max_items", given, lowest=0)
        rows.refuse(
            given != np.floor(given),
            lambda row: f"max_items {given[row]:g} is not a whole number",
            "Round it down, or leave it empty for no cap.",
        )
    columns = {"buyer_id": rows.columns["buyer_id"], "budget": budget, "max_items": caps}
    columns |= {"segments": segment_lists(rows.extras, rows.rows)}
    table, provenance = pa.table(columns), rows.provenance
    if starts is not None:
        table = table.append_column("starts_at", [starts]).sort_by("starts_at")
    elif "period" in rows.extras:
        note = (
            f"{rows.name}: without --budget-period, the column period is only a segment, and each "
            "budget holds for the whole experiment."
        )
        provenance += Provenance(notes=(note,))
    table = table.sort_by("buyer_id")
    return Buyers(table, [*rows.extras], rows.name, provenance, calendar=calendar, timezone=zone)


def _listed_rows(buyers: Buyers, starts: Ints) -> tuple[Ints, Ints]:
    """(periods, buyers): the row of the file or −1, and the idle periods just before."""
    table, shape = buyers.table, (len(starts) + 1, len(buyers.ids))
    buyer, start = places_in(table["buyer_id"], buyers.ids), table["starts_at"].to_numpy()
    period, met = np.searchsorted(starts, start), np.isin(start, starts)
    row, idle = np.full(shape, -1), np.zeros(shape, np.int64)
    row[period[met], buyer[met]] = np.flatnonzero(met)
    np.add.at(idle, (period[~met], buyer[~met]), table["budget"].to_numpy()[~met] > 0)
    return row[:-1], idle[:-1]


def _unmatched(buyers: Buyers, periods: tuple[Period, ...], row: Ints) -> tuple[str, ...]:
    bare = [period.name for period, rows in zip(periods, row, strict=True) if rows.max() < 0]
    if len(bare) == len(periods):
        raise BudgetlabError(
            f"{buyers.name} has no budget for any period in which items arrive, from {bare[0]} to "
            f"{bare[-1]}.\nCheck its column period, --date-order and --timezone."
        )
    notes, unused = [], len(buyers.table) - int((row >= 0).sum())
    if bare:
        notes.append(
            f"{buyers.name} has no row for {counted(len(bare), 'period')} in which items arrive, "
            f"such as {bare[0]}. Nothing can be served then."
        )
    if unused:
        notes.append(
            f"{buyers.name}: skipped {counted(unused, 'row')} for periods in which no item arrives."
        )
    return tuple(notes)


def in_periods(buyers: Buyers, calendar: Calendar, periods: tuple[Period, ...]) -> Buyers:
    """A row for every buyer in every period. Where the file has none, it may receive nothing."""
    count, (starts, ends) = len(buyers.ids), period_bounds(periods)
    if count * len(periods) > MOST_BUDGETS:
        raise BudgetlabError(
            f"{counted(count, 'buyer')} in {counted(len(periods), 'period')} make more than "
            f"{MOST_BUDGETS:,} budgets.\nLoad fewer periods, or only the buyers that bid."
        )
    notes: tuple[str, ...] = ()
    if "starts_at" in buyers.table.column_names:
        row, idle = _listed_rows(buyers, starts)
        notes = _unmatched(buyers, periods, row)
    else:
        row = np.tile(np.arange(count), (len(periods), 1))
        idle = np.outer(calendar.skipped(starts, ends), buyers.table["budget"].to_numpy() > 0)
    absent, earliest = pa.array(row.ravel() < 0), places_in(buyers.ids, buyers.table["buyer_id"])
    rows = buyers.table.take(np.where(row < 0, earliest, row).ravel())
    table = pa.table(
        {name: rows[name] for name in ("buyer_id", "segments")}
        | {name: pc.if_else(absent, 0.0, rows[name]) for name in ("budget", "max_items")}
        | {"period": np.repeat(np.arange(len(periods), dtype=np.int32), count)}
        | {"idle_periods": idle.ravel()}
    )
    provenance = buyers.provenance + Provenance(notes=notes)
    return replace(buyers, table=table, provenance=provenance, periods=periods)
