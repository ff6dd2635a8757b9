"""Read the utility of each candidate, which only a simulation or a replay knows."""

import numpy as np
import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, quoted
from budgetlab.inputs.buyers import Buyers
from budgetlab.inputs.layout import OUTCOMES, ReadOptions
from budgetlab.inputs.reading.sources import Sources
from budgetlab.inputs.reading.table import Provenance, read_input
from budgetlab.inputs.values import checked, pair, places_in, repeats
from budgetlab.market import Market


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
        item = places_in(rows.columns["item_id"], item_ids)
        buyer = places_in(rows.columns["buyer_id"], buyers.ids)
        place = market.find(item, buyers.keys(buyer, item, first_item))
        del item, buyer
        known = place >= 0
        if np.bincount(place[known], minlength=1).max() > 1:
            rows.refuse(
                repeats(place) & known,
                lambda row: f"{pair(rows, row)} is repeated",
                "Give each candidate one outcome.",
            )
    outcome = np.full(market.candidates, np.nan)
    outcome[place[known]] = utility[known]
    absent = np.isnan(outcome)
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
