"""Match one part's rows to the candidates that were served, and add them up for each item."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.analysis.observing.feeds import Rows
from budgetlab.analysis.observing.overlaps import Distinct
from budgetlab.inputs.values import numbered, places_in
from budgetlab.market import Flags, Floats, Ints, Market, find_pairs, group_sums

STATUSES = ("used", "unknown_item", "misdelivered", "no_impression", "overlap")
USED, UNKNOWN, MISDELIVERED, NO_IMPRESSION, OVERLAP = range(5)
_PROPENSITY_TOLERANCE = 0.02  # A log's own may be rounded.


class Served(NamedTuple):
    position: Ints  # of the candidates, ascending
    item: Ints
    probability: Floats
    propensity: Floats

    @classmethod
    def of(cls, draws: pa.Table) -> "Served":
        names = ("position", "item_key", "probability", "propensity")
        return cls(*(draws[name].to_numpy() for name in names))


@dataclass(frozen=True)
class Buyers:
    """With periods a buyer has several keys, and only an item's candidates say which is meant."""

    ids: pa.ChunkedArray  # distinct
    id_of_key: Ints

    @classmethod
    def of(cls, buyer_ids: pa.ChunkedArray) -> "Buyers":
        number, ids = numbered(buyer_ids)
        return cls(ids, number)

    def candidates(self, market: Market, item: Ints, buyer: Ints) -> Ints:
        """The position of each pair of an item and a place in `ids`, or −1."""
        if not len(item):
            return item
        keys = market.item.astype(np.int64) * len(self.ids) + self.id_of_key[market.buyer]
        order = np.argsort(keys, kind="stable")
        return np.append(order, -1)[find_pairs(keys[order], item, buyer, len(self.ids))]


class Matched(NamedTuple):
    served: Served
    logged: Flags  # whether each served item has an impression row, for any buyer
    values: dict[str, Floats]  # of each served item
    shown: Ints  # the distinct candidates that have a row, served or not
    own_cost: Floats | None  # of each of those
    impressed: Flags  # (items,)


def _served_elsewhere(rows: Rows, position: Ints, known: Flags) -> Served:
    impressions = np.flatnonzero(known & ~rows.is_event)
    chance = rows.table["propensity"].to_numpy()
    _, first, number = np.unique(rows.item[impressions], return_index=True, return_inverse=True)
    lead = impressions[first][number]
    bad = (position[impressions] != position[lead]) | ~np.isclose(
        chance[impressions], chance[lead], 1e-6, 0
    )
    remedy = "An item goes to one buyer, with one propensity. Correct one of the rows."
    rows.refuse(impressions[bad], lead[bad], "has another buyer or propensity in", remedy)
    lead = impressions[first][position[impressions[first]] >= 0]
    return Served(position[lead], rows.item[lead], chance[lead], chance[lead])


def _require_same_propensity(rows: Rows, due: Flags, slot: Ints, served: Served) -> None:
    if rows.table["propensity"].null_count < len(due):
        new = np.flatnonzero(due & rows.is_new)
        own, ours = rows.table["propensity"].to_numpy()[new], served.propensity[slot[new]]
        remedy = (
            "If this log was designed elsewhere, give it a new name with --run. Otherwise leave "
            "out its propensity column."
        )
        bad = new[np.abs(own - ours) > _PROPENSITY_TOLERANCE * ours + 0.005]
        rows.refuse(bad, None, "is logged, but the propensity is not that of the run", remedy)


def _flagged(places: Ints, count: int) -> Flags:
    flags = np.zeros(count, bool)
    flags[places] = True
    return flags


def _slots(served: Served, items: int) -> Ints:
    """Each item's place among the served, or −1."""
    slots = np.full(items + 1, -1)
    slots[served.item] = np.arange(len(served.item))
    return slots


def _totals(
    rows: Rows, distinct: Distinct, due: Flags, slot: Ints, count: int
) -> dict[str, Floats]:
    """An item lacks a metric of the impression feed if none of its rows there has that column."""
    feeds, totals = rows.feeds, {}
    counted = slice(None) if due.all() else due
    impressions = feeds.flags(lambda file: not file.events and file.row_count > 0)
    slot = slot[counted]
    for name, values in distinct.values.items():
        totals[name] = group_sums(slot, values[counted], count)
        having = feeds.having(name) & impressions
        if having.any() and (having != impressions).any() and not feeds.missing_zero:
            file = rows.file[due]
            lacks = _flagged(slot[impressions[file]], count) & ~_flagged(slot[having[file]], count)
            totals[name][lacks] = np.nan
    return totals


def match(
    rows: Rows, distinct: Distinct, market: Market, buyers: Buyers, served: Served | None
) -> tuple[Matched, Ints]:
    """Also gives each row's status. With no `served`, the impression rows say what was."""
    known, elsewhere = rows.item < market.items, served is None
    item = np.where(known, rows.item, -1)  # Arrays by item have one more place, for the unknown.
    buyer = places_in(rows.table["buyer_id"], buyers.ids)
    nameless = pc.is_null(rows.table["buyer_id"]).to_numpy()
    if served is None:
        served = _served_elsewhere(rows, buyers.candidates(market, item, buyer), known)
    slot = _slots(served, market.items)[item]
    due = buyer == np.append(buyers.id_of_key[market.buyer[served.position]], -2)[slot]
    if not elsewhere:
        _require_same_propensity(rows, due, slot, served)

    # An event that names no buyer is for the one that was due, unless only another got the item.
    impressed = _flagged(item[~rows.is_event], market.items + 1)
    if nameless.any():
        diverted = impressed & ~_flagged(item[due & ~rows.is_event], market.items + 1)
        due |= nameless & (slot >= 0) & ~diverted[item]
    status = np.where(due, USED, np.where(known, MISDELIVERED, UNKNOWN))
    if elsewhere:
        status[known & ~impressed[item]] = NO_IMPRESSION
    status[distinct.is_overlap] = OVERLAP

    position, astray = np.append(served.position, -1)[slot], np.flatnonzero(~due)
    position[astray] = -1
    astray = astray[known[astray] & (buyer[astray] >= 0)]
    position[astray] = buyers.candidates(market, item[astray], buyer[astray])
    del item, buyer  # This is near the peak of memory.
    shown, own_cost = np.flatnonzero(_flagged(position, market.candidates + 1)[:-1]), None
    if "cost" in distinct.values:
        priced = position >= 0
        cost = np.nan_to_num(distinct.values["cost"][priced])
        own_cost = group_sums(np.searchsorted(shown, position[priced]), cost, len(shown))
    del position
    values = _totals(rows, distinct, due, slot, len(served.item))
    return Matched(served, impressed[served.item], values, shown, own_cost, impressed[:-1]), status
