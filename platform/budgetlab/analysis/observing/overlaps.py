"""Find the rows that tell of one and the same event, so that each of its values counts once.

Rows of an item are the same event if they have the same event_id. Without one, rows of two files
are compared on the columns that both files have.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.analysis.observing.feeds import Rows
from budgetlab.inputs.hashes import Hashes, mixed, text_hashes
from budgetlab.market import Flags, Floats, Ints
from budgetlab.store.records.log import LogFile

_ONE_EVENT = "An event_id names one event. Correct one of the rows."


class Links(NamedTuple):
    """Pairs of rows that are the same event."""

    later: Ints
    earlier: Ints


@dataclass(frozen=True)
class _Shape:
    """What decides how two rows are compared."""

    events: bool
    summing: bool
    overlap: str
    metrics: frozenset[str]
    fields: frozenset[str]
    labels: frozenset[str]

    @classmethod
    def of(cls, file: LogFile) -> "_Shape":
        metrics = frozenset(file.metrics) - {*file.spoilt}
        others = frozenset(file.fields), frozenset(file.labels)
        return cls(file.events, file.summing, file.overlap, metrics, *others)


def _first(keys: Hashes | Ints, among: Flags | None = None) -> Ints:
    """For each row, the first with the same key among the flagged; past the end if none is."""
    _, group = np.unique(keys, return_inverse=True)
    rows = np.arange(len(keys)) if among is None else np.flatnonzero(among)
    first = np.full(len(keys), len(keys))
    np.minimum.at(first, group[rows], rows)
    return first[group]


def _occurrence(keys: Hashes) -> Ints:
    """How many rows with the same key come before each."""
    order, before = np.argsort(keys, kind="stable"), np.empty(len(keys), np.int64)
    before[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return before


def _field(rows: Rows, name: str) -> Hashes | Floats | Ints:
    column = rows.table[name]
    if pa.types.is_string(column.type):
        return text_hashes(column)
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.int64()).fill_null(0)
    return np.asarray(column.to_numpy())


def _differs(rows: Rows, name: str, links: Links) -> Flags:
    """Where both rows have a value."""
    later, earlier = (rows.table[name].take(side) for side in links)
    return np.asarray(pc.not_equal(later, earlier).fill_null(False).to_numpy())


def _by_event_id(rows: Rows, has_id: Flags) -> Links:
    named = np.flatnonzero(has_id)
    first = named[_first(mixed(text_hashes(rows.table["event_id"].take(named)), rows.item[named]))]
    links = Links(named[first < named], first[first < named])
    bad = _differs(rows, "buyer_id", links)
    problem = "has the event_id, but not the buyer, of"
    rows.refuse(links.later[bad], links.earlier[bad], problem, _ONE_EVENT)
    return links


def _by_content(
    rows: Rows, old: _Shape, new: _Shape, is_old: Flags, is_new: Flags, ids: bool
) -> tuple[Links, Ints]:
    """Link rows of the `new` shape to earlier ones of the `old`. With `ids`, both have event ids.

    Also returns the rows that were taken to be distinct by their times or labels alone.
    """
    shared, here = sorted(old.metrics & new.metrics), np.arange(len(is_old))
    fields = sorted(old.fields & new.fields)
    core, matters = mixed(np.zeros(len(here), np.uint64), rows.item), np.zeros(len(here), bool)
    if "buyer_id" in fields:
        core = mixed(core, _field(rows, "buyer_id"))
    for values in map(rows.values, shared):
        core, matters = mixed(core, values), matters | (np.abs(values) > 0)
    key = core
    if shared:  # Otherwise nothing can count twice, and they are two sides of one impression.
        for name in [*fields, "event_id"] if ids else fields:
            key = mixed(key, _field(rows, name))
        for name in sorted(old.labels & new.labels):
            key = mixed(key, rows.listed("labels", name))
    twin = _first(mixed(key, _occurrence(mixed(key, rows.file))), is_old)
    same = is_new & (twin < here)

    if not (new.summing or old.events):
        other = _first(rows.item, is_old)
        again = is_new & ~same & (other < here)
        remedy = (
            "If each row is an event of its own, add them up with --repeats sum, or with --events "
            "if the file has rows only where something happened."
        )
        rows.refuse(here[again], other[again], "also has a row in", remedy)
        return Links(here[same], twin[same]), here[:0]
    same &= matters & (new.overlap != "add")
    if new.overlap != "refuse":
        return Links(here[same], twin[same]), here[:0]
    remedy = (
        "That is ambiguous: the files may overlap, or the event may have happened twice. Add an "
        "event_id column or name one with --column event_id=HEADER; or say which with --overlap "
        "once or --overlap add."
    )
    rows.refuse(here[same], twin[same], "has a row identical to one in", remedy)
    alike = np.minimum(_first(core, is_old), here)
    return Links(here[:0], here[:0]), here[is_new & matters & (rows.file[alike] < rows.file)]


def _comparisons(rows: Rows, has_id: Flags, settled: Flags) -> Iterator[tuple[Links, Ints]]:
    of_file = [*map(_Shape.of, rows.feeds.files)]
    shapes = [*dict.fromkeys(of_file)]
    shape_of = np.array([*map(shapes.index, of_file)])[rows.file]
    kinds = [
        (shape, named, own)
        for (number, shape), named in product(enumerate(shapes), (False, True))
        if (own := (shape_of == number) & (has_id == named)).any()
    ]
    for (old, old_ids, is_old), (new, new_ids, is_new) in product(kinds, kinds):
        single, ids = not (new.summing or old.events), old_ids and new_ids
        if not single and (ids or not old.metrics & new.metrics):
            continue
        either = is_old | is_new
        if not single and rows.file[is_old][0] >= rows.file[is_new][-1]:
            continue
        chosen = np.flatnonzero(either & (np.bincount(rows.item, either)[rows.item] > 1))
        unsettled = (is_new & ~settled)[chosen]
        if unsettled.any():
            links, alike = _by_content(rows.take(chosen), old, new, is_old[chosen], unsettled, ids)
            yield Links(chosen[links.later], chosen[links.earlier]), chosen[alike]


def _roots(count: int, links: Links) -> Ints:
    """The first row of each row's event."""
    root = np.arange(count)
    while (root[links.later] != root[links.earlier]).any():
        least = np.minimum(root[links.later], root[links.earlier])
        for side in links:
            np.minimum.at(root, side, least)
        root = root[root]
    return root


class Distinct(NamedTuple):
    """A value for each row."""

    values: dict[str, Floats]  # what it adds to each metric: NaN if that is not known
    is_overlap: Flags  # It repeats what an earlier row said.
    retimed: Flags  # It repeats an event_id, with another time.
    alike: Flags  # It counts, though but for times or labels it equals a row of an earlier file.


def _count_once(rows: Rows, links: Links, values: dict[str, Floats]) -> Flags:
    """Leave each value of an event with the first row that has it, and flag the overlaps."""
    member, is_overlap = np.unique(np.concatenate(links)), np.zeros(len(rows.item), bool)
    event, here = _roots(len(rows.item), links)[member], np.arange(len(member))
    repeats, adds = np.zeros(len(member), bool), np.zeros(len(member), bool)
    for name, column in values.items():
        own = rows.values(name)[member]
        known = ~np.isnan(own)
        giver = _first(event, known)
        again = known & (giver < here)
        bad = here[again][own[again] != own[giver[again]]]
        problem = f"has the event_id, but not the values ({name}), of"
        rows.refuse(member[bad], member[giver[bad]], problem, _ONE_EVENT)
        column[member[(giver != here) & (giver < len(here))]] = 0
        repeats, adds = repeats | again, adds | (giver == here)
    adds |= _first(event, ~rows.is_event[member]) == here
    is_overlap[member] = (event < member) & (repeats | ~adds)
    return is_overlap


def distinct_events(rows: Rows) -> Distinct:
    feeds, values = rows.feeds, {}
    for name in feeds.columns:
        column = rows.values(name)
        unknown = feeds.spoiling(name) if feeds.missing_zero else feeds.having(name)
        column[np.isnan(column) & ~unknown[rows.file]] = 0
        values[name] = column
    is_overlap, retimed, alike = np.zeros((3, len(rows.item)), bool)
    if np.bincount(rows.item).max(initial=0) > 1:
        has_id = pc.is_valid(rows.table["event_id"]).to_numpy()
        found, settled = [_by_event_id(rows, has_id)], np.zeros(len(has_id), bool)
        settled[found[0].later] = True
        retimed[found[0].later] = _differs(rows, "time", found[0])
        for links, lookalikes in _comparisons(rows, has_id, settled):
            found.append(links)
            alike[lookalikes] = True
        links = Links(*map(np.concatenate, zip(*found, strict=True)))
        if len(links.later):
            is_overlap = _count_once(rows, links, values)
    return Distinct(values, is_overlap, retimed & is_overlap, alike)
