"""Read the utility of each candidate, which only a simulation or a replay knows."""

import numpy as np
import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, quoted
from budgetlab.inputs.buyers import Buyers
from budgetlab.inputs.layout import OUTCOMES, ReadOptions
from budgetlab.inputs.reading.sources import Sources
from budgetlab.inputs.reading.table import Input, Provenance, read_input
from budgetlab.inputs.values import checked, pair, places_in, repeats, runs
from budgetlab.market import Indices, Market, find_pairs

_SLICE = 1 << 20


def _places(
    rows: Input, market: Market, item_ids: pa.ChunkedArray, buyers: Buyers, first_item: int
) -> Indices:
    """Each row's candidate, or −1. Rows are taken in slices, which keeps the peak of memory low."""
    keys = market.item.astype(np.int64)
    keys *= market.buyers
    keys += market.buyer
    run, heads = runs(rows.columns["item_id"])
    listed, place = places_in(heads, item_ids), np.empty(rows.rows, np.int32)
    del heads
    for start in range(0, rows.rows, _SLICE):
        some = slice(start, start + _SLICE)
        item, buyer = listed[run[some]], places_in(rows.columns["buyer_id"][some], buyers.ids)
        place[some] = find_pairs(keys, item, buyers.keys(buyer, item, first_item), market.buyers)
    return place


def read_outcomes(
    sources: Sources,
    market: Market,
    item_ids: pa.ChunkedArray,
    buyers: Buyers,
    first_item: int,
    options: ReadOptions,
) -> tuple[pa.Array, Provenance]:
    """One for each candidate, or NULL for one that no policy serves."""
    with read_input(sources, OUTCOMES, options) as rows:
        utility = checked(rows, "utility")
        place = _places(rows, market, item_ids, buyers, first_item)
        known = place >= 0
        outcome = np.full(market.candidates + 1, np.nan)
        outcome[place] = utility  # A pair that is no candidate falls on a spare last place.
        outcome, absent = outcome[:-1], np.isnan(outcome[:-1])
        if known.sum() > market.candidates - absent.sum():
            rows.refuse(
                repeats(place) & known,
                lambda row: f"{pair(rows, row)} is repeated",
                "Give each candidate one outcome.",
            )
    lacking = np.flatnonzero(absent & ((market.control > 0) | (market.treatment > 0)))
    if len(lacking):
        first = lacking[0]
        raise BudgetlabError(
            f"{rows.name} has no outcome for item {quoted(item_ids[int(market.item[first])])} with "
            f"buyer {quoted(buyers.table['buyer_id'][int(market.buyer[first])])} "
            f"({counted(len(lacking), 'such candidate')})."
            "\nGive one for every candidate that a policy serves, or leave out --outcomes."
        )
    surplus = (
        f"{rows.name}: skipped {counted(int((~known).sum()), 'row')} for pairs that are not "
        "candidates."
    )
    notes = Provenance(notes=() if known.all() else (surplus,))
    return pa.array(outcome, mask=absent), rows.provenance + notes
