"""Spend against budget, summed up so that it reads as well for 100,000 buyers as for ten."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.assembling import assemble
from budgetlab.inference.moments import divide
from budgetlab.market import Flags, Floats, spend_limit

_SHOWN, _SHOWN_PERIODS = 12, 31
_BANDS = {
    "under 25%": 0.0,
    "25 to 50%": 0.25,
    "50 to 75%": 0.5,
    "75 to 90%": 0.75,
    "90 to 100%": 0.9,
}


@dataclass(frozen=True)
class BuyerUse:
    buyer_id: str
    period: str | None
    budget: float
    spend: float | None
    share: float
    over: bool
    throttled: int | None = None  # of a run
    binds: bool | None = None  # of a design


@dataclass(frozen=True)
class PeriodUse:
    """`budget` and `share` are of the buyers that have a budget."""

    period: str
    budget: float
    spend: float
    share: float
    over: int


@dataclass(frozen=True)
class Spending:
    """Buyers are counted once, however many periods they have."""

    buyers: int
    budget: float
    unlimited: int  # buyers with no budget
    spend: float
    over: int
    throttled_buyers: int
    bands: list[tuple[str, int]]  # how many budgets were used to each share
    fullest: list[BuyerUse]
    periods: list[PeriodUse]  # the latest


def _by_period(
    table: pa.Table, periods: Sequence[str], budget: Floats, spend: Floats, over: Flags
) -> list[PeriodUse]:
    if not periods:
        return []
    number, limited = (
        pc.index_in(table["period"], pa.array(periods)).to_numpy(),
        np.isfinite(budget),
    )
    budgets, spends, counted, overs = (
        np.bincount(number, values, len(periods)).tolist()
        for values in (np.where(limited, budget, 0), spend, spend * limited, over)
    )
    return [
        PeriodUse(
            periods[k], budgets[k], spends[k], counted[k] / (budgets[k] or np.inf), int(overs[k])
        )
        for k in range(len(periods))[-_SHOWN_PERIODS:]
    ]


def summarise_spend(table: pa.Table, periods: Sequence[str]) -> Spending:
    def buyers(among: Flags) -> int:
        return len(table["buyer_id"].filter(pa.array(among)).unique())

    budget, spend = (table[name].fill_null(0).to_numpy() for name in ("budget", "spend"))
    over, share, limited = spend > spend_limit(budget), divide(spend, budget), np.isfinite(budget)
    throttled = np.zeros(len(table), bool)
    if "served" in table.column_names:
        over |= table["served"].to_numpy() > table["max_items"].to_numpy()
        throttled = table["throttled"].fill_null(0).to_numpy() > 0
    band = np.searchsorted([*_BANDS.values()][1:], share[limited & ~over], "right")
    counts = np.bincount(band, minlength=len(_BANDS)).tolist()
    ranked = table.append_column("share", [share.round(6)]).append_column("over", [over])
    order = [(name, "descending") for name in ("over", "share", "budget")]
    order += [(name, "ascending") for name in ("buyer_id", "period")]
    return Spending(
        buyers=buyers(np.ones(len(table), bool)),
        budget=float(budget[limited].sum()),
        unlimited=buyers(~limited),
        spend=float(spend.sum()),
        over=buyers(over),
        throttled_buyers=buyers(throttled),
        bands=[*zip(_BANDS, counts, strict=True), ("over budget", int(over.sum()))],
        fullest=[
            assemble(BuyerUse, row)
            for row in ranked.sort_by(order)[: _SHOWN // 2 if periods else _SHOWN].to_pylist()
        ],
        periods=_by_period(table, periods, budget, spend, over),
    )
