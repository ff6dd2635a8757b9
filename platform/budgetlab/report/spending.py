"""Spend against budget, summed up so that it reads as well for 100,000 buyers as for ten."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from budgetlab.inference.moments import divide
from budgetlab.market import spend_limit

_SHOWN = 12
_BANDS = {
    "under 25%": 0.0,
    "25 to 50%": 0.25,
    "50 to 75%": 0.5,
    "75 to 90%": 0.75,
    "90 to 100%": 0.9,
}


@dataclass(frozen=True)
class Spending:
    buyers: int
    budget: float
    spend: float
    over: int
    throttled_buyers: int
    bands: list[tuple[str, int]]  # how many buyers used each share of their budget
    fullest: list[dict[str, Any]]


def summarise_spend(table: pa.Table) -> Spending:
    budget, spend = (table[name].fill_null(0).to_numpy() for name in ("budget", "spend"))
    over, share = spend > spend_limit(budget), divide(spend, budget)
    if "served" in table.column_names:
        over |= table["served"].to_numpy() > table["max_items"].to_numpy()
    throttled = (
        table["throttled"].fill_null(0).to_numpy()
        if "throttled" in table.column_names
        else 0 * spend
    )
    counts = np.bincount(
        np.searchsorted([*_BANDS.values()], share[~over], "right") - 1, minlength=len(_BANDS)
    )
    ranked = (
        table.append_column("share", [share])
        .append_column("over", [over])
        .append_column("rounded", [share.round(6)])
    )
    order = [
        ("over", "descending"),
        ("rounded", "descending"),
        ("budget", "descending"),
        ("buyer_id", "ascending"),
    ]
    return Spending(
        len(table),
        float(budget.sum()),
        float(spend.sum()),
        int(over.sum()),
        int(np.count_nonzero(throttled)),
        [*zip(_BANDS, counts.tolist(), strict=True), ("over budget", int(over.sum()))],
        ranked.sort_by(order)[:_SHOWN].to_pylist(),
    )
