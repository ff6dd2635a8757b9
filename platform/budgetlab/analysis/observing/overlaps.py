"""Find the rows that tell of one and the same event, so that each of its values counts once.

Rows of an item are the same event if they have the same event_id. Without one, rows of two files
are compared on the columns that both files have.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.analysis.observing.feeds import Rows
from budgetlab.inputs.hashes import Hashes, mixed, text_hashes
from budgetlab.market import Flags, Floats, Ints
from budgetlab.store.records.log import LogFile

_ONE_EVENT = "An event_id names one event. Correct one of the rows."
_REPEATED = (
    "If each row is an event of its own, add them up with --repeats sum, or with --events if the "
    "file has rows only where something happened."
)
_AMBIGUOUS = (
    "That is ambiguous: the files may overlap, or the event may have happened twice. Add an "
    "event_id column or name one with --column event_id=HEADER; or say which with --overlap once "
    "or --overlap add."
)


class Links(NamedTuple):
    """Pairs of rows that are the same event."""

    later: Ints
    earlier: Ints


class Doubt(IntEnum):
    """What was taken for granted of a row, beside one that came earlier."""

    NONE = 0
    RETIMED = 1  # It has the same event_id and another time, and does not count.
    MOVED = 2  # It has the same event_id and another item, and counts.
    ALIKE = 3  # It differs only in times or labels, and counts.
    REVISED = 4  # It differs only in values, and counts.


@dataclass(frozen=True)
class _Shape:
    """What decides how two rows are compared."""

    events: bool
    summing: bool
    metrics: frozenset[str]
    fields: frozenset[str]
    labels: frozenset[str]
    telling: frozenset[str]  # the ids and clocks among its fields and labels
    has_ids: bool

    @classmethod
    def of(cls, file: LogFile, has_ids: bool) -> "_Shape":
        metrics = frozenset(file.metrics) - {*file.spoilt}
        fields, labels = frozenset(file.fields), frozenset(file.labels)
        telling = (labels - {*file.texts}) | (fields & {"time"})
        return cls(file.events, file.summing, metrics, fields, labels, telling, has_ids)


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


def _of_earlier_file(rows: Rows, keys: Hashes, among: Flags | None = None) -> Flags:
    """Flag the rows whose key an earlier file has too."""
    return np.asarray(rows.file[np.minimum(_first(keys, among), np.arange(len(keys)))] < rows.file)


def _by_event_id(rows: Rows, has_id: Flags, doubt: Ints) -> Links:
    named = np.flatnonzero(has_id)
    ids = text_hashes(rows.table["event_id"].take(named))
    first = named[_first(mixed(ids, rows.item[named]))]
    links = Links(named[first < named], first[first < named])
    bad = _differs(rows, "buyer_id", links)
    problem = "has the event_id, but not the buyer, of"
    rows.refuse(links.later[bad], links.earlier[bad], problem, _ONE_EVENT)
    doubt[links.later[_differs(rows, "time", links)]] = Doubt.RETIMED

    # Each feed may number its own events, so only files with the same metrics are compared.
    names = [{*file.metrics} if file.events else None for file in rows.feeds.files]
    feed = np.array([*map(names.index, names)])
    fresh = (first == named) & (rows.is_event & (np.bincount(feed)[feed] > 1)[rows.file])[named]
    file = rows.file[named[fresh]]
    doubt[named[fresh][file[_first(mixed(ids[fresh], feed[file]))] < file]] = Doubt.MOVED
    return links


def _by_content(
    rows: Rows, old: _Shape, new: _Shape, is_old: Flags, is_new: Flags
) -> tuple[Links, Ints]:
    """Link rows of the `new` shape to earlier ones of the `old`. Also gives each row's doubt."""
    shared, here = sorted(old.metrics & new.metrics), np.arange(len(is_old))
    fields, doubt = sorted(old.fields & new.fields), np.zeros(len(here), np.int64)
    pair, matters = mixed(np.zeros(len(here), np.uint64), rows.item), np.zeros(len(here), bool)
    if "buyer_id" in fields:
        pair = mixed(pair, _field(rows, "buyer_id"))
    by_values = by_labels = pair
    for values in map(rows.values, shared):
        by_values, matters = mixed(by_values, values), matters | (np.abs(values) > 0)
    if shared:  # Otherwise nothing can count twice, and they are two sides of one impression.
        for name in [*fields, "event_id"] if old.has_ids and new.has_ids else fields:
            by_labels = mixed(by_labels, _field(rows, name))
        for name in sorted(old.labels & new.labels):
            by_labels = mixed(by_labels, rows.listed("labels", name))
    key = mixed(mixed(np.zeros_like(pair), by_values), by_labels)
    # The second such row of one side can only be the second of the other.
    side = rows.file if old == new else is_old
    twin = _first(mixed(key, _occurrence(mixed(key, side))), is_old)
    same = is_new & (twin < here)

    if not (new.summing or old.events):
        other = _first(rows.item, is_old)
        again = is_new & ~same & (other < here)
        rows.refuse(here[again], other[again], "also has a row in", _REPEATED)
        return Links(here[same], twin[same]), doubt
    once = rows.feeds.flags(lambda file: file.overlap == "once")[rows.file]
    unsaid = rows.feeds.flags(lambda file: file.overlap == "refuse")[rows.file]
    bad = same & matters & unsaid
    rows.refuse(here[bad], twin[bad], "has a row identical to one in", _AMBIGUOUS)
    added = rows.feeds.flags(lambda file: file.overlap == "add")[rows.file]
    unmatched = is_new & matters & ~added & ~_of_earlier_file(rows, key, is_old)
    if old.telling & new.telling:
        doubt[unmatched & _of_earlier_file(rows, by_labels, is_old)] = Doubt.REVISED
    doubt[unmatched & _of_earlier_file(rows, by_values, is_old)] = Doubt.ALIKE
    same &= matters & once
    return Links(here[same], twin[same]), doubt


def _compared(
    rows: Rows, old: _Shape, new: _Shape, is_old: Flags, is_new: Flags, doubt: Ints
) -> Iterator[Links]:
    """As `_by_content`, for just the rows that could be linked."""
    if not (is_old.any() and is_new.any()):
        return
    if new.summing or old.events:
        comparable = old.metrics & new.metrics and not (old.has_ids and new.has_ids)
        if not comparable or rows.file[is_old][0] >= rows.file[is_new][-1]:
            return
    either = is_old | is_new
    chosen = np.flatnonzero(either & (np.bincount(rows.item, either)[rows.item] > 1))
    if is_new[chosen].any():
        links, found = _by_content(rows.take(chosen), old, new, is_old[chosen], is_new[chosen])
        doubt[chosen] = np.maximum(doubt[chosen], found)
        yield Links(chosen[links.later], chosen[links.earlier])


def _all_links(rows: Rows, doubt: Ints) -> Iterator[Links]:
    """Each shape is first reduced to its distinct events, and then those meet other shapes'."""
    has_id = pc.is_valid(rows.table["event_id"]).to_numpy()
    yield (by_id := _by_event_id(rows, has_id, doubt))
    unsettled = np.ones(len(has_id), bool)
    unsettled[by_id.later] = False
    possible = [_Shape.of(file, ids) for file in rows.feeds.files for ids in (False, True)]
    shape_of = np.array([*map(possible.index, possible)])[2 * rows.file + has_id]
    distinct = {}
    for number in np.flatnonzero(np.bincount(shape_of)).tolist():
        shape, own = possible[number], shape_of == number
        own[by_id.later[own[by_id.earlier]]] = False
        for links in _compared(rows, shape, shape, own, own & unsettled, doubt):
            own[links.later] = False
            yield links
        distinct[shape] = own
    for (old, is_old), (new, is_new) in permutations(distinct.items(), 2):
        yield from _compared(rows, old, new, is_old, is_new & unsettled, doubt)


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
    doubt: Ints  # a Doubt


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
    values = {name: rows.values(name) for name in rows.feeds.columns}
    for name, column in values.items():
        column[np.isnan(column) & ~rows.feeds.doubting(name)[rows.file]] = 0
    is_overlap, doubt = np.zeros(len(rows.item), bool), np.zeros(len(rows.item), np.int64)
    if rows.is_event.any() or np.bincount(rows.item).max(initial=0) > 1:
        links = Links(*map(np.concatenate, zip(*_all_links(rows, doubt), strict=True)))
        if len(links.later):
            is_overlap = _count_once(rows, links, values)
    doubt[is_overlap != (doubt == Doubt.RETIMED)] = Doubt.NONE  # The others are of rows that count.
    return Distinct(values, is_overlap, doubt)
