"""An online design with constant work for each item.

Both policies can afford the even mixture, so its running spend is a safe path, whenever either
policy happens to spend. Each buyer's price steers its expected spend along that path, raised by
any slack that its budget shows. The price then moves probability from dear or uninformative
candidates to cheap and informative ones. Nothing here sees a draw or an outcome.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from budgetlab.compiled import inlined, kernel
from budgetlab.design.problem import Settings, Solution, lower_bound, residual_weight
from budgetlab.design.rows import solve_row
from budgetlab.market import ROUNDING, Floats, Ints, Market

# Columns of the ledger. It has a row for each buyer, and a last one that pools them all, for each
# limit (budget, then cap).
_LIMIT = 0
_FORECAST = 1  # an earlier design's price, or −1
_FIRST = 2  # the number of the buyer's first item
_PATH, _USED = 3, 4  # usage under the even mixture, and under this design
_SEEN = 5  # candidates with a > 0; the next three are sums over those
_ROOTS, _MOVABLE = 6, 7  # Σ √(a·c), and usage under the even mixture: they give a price's scale
_NOISE = 8  # Σ c²: the square of about twice the noise in realised usage
_LEVEL = 9  # in the pool only: the price, over its scale, that keeps buyers to their paths
_POOL = -1
# Columns of a row of candidates. A buyer of −1 is unknown.
_BUYER, _COST, _CONTROL, _TREATMENT, _MEAN, _SD, _X = range(7)

_SLACK_USED = 0.25  # of the budget that a buyer's traffic so far would leave unspent
_TRUST_AFTER = 4.0  # candidates after which a buyer's price counts as much as the even mixture

# The same formulas as `optimal`, compiled for one candidate at a time.
_weight: Callable[..., Any] = inlined(residual_weight)
_lower: Callable[..., Any] = inlined(lower_bound)


@kernel
def _pace(own: Floats, item: int, expected: int) -> float:
    """The buyer's allowance, as a multiple of the even mixture's usage."""
    if own[_PATH] == 0:
        return 1.0
    growth = max(expected - own[_FIRST], item - own[_FIRST]) / (item - own[_FIRST])
    cautious = growth * (own[_PATH] + np.sqrt(own[_NOISE]))
    return float(1 + _SLACK_USED * max(own[_LIMIT] / cautious - 1, 0.0))


@kernel
def _price(own: Floats, pool: Floats, item: int, expected: int, use: float) -> float:
    """Pressure is the buyer's usage beyond its allowance, in units of the noise in that usage."""
    if own[_LIMIT] == np.inf:
        return 0.0
    if pool[_MOVABLE] == 0:
        return float(max(own[_FORECAST], 0.0))
    prior = _TRUST_AFTER / pool[_SEEN]
    scale = ((own[_ROOTS] + prior * pool[_ROOTS]) / (own[_MOVABLE] + prior * pool[_MOVABLE])) ** 2
    allowed = min(own[_PATH] * _pace(own, item, expected), own[_LIMIT])
    noise = np.sqrt(own[_NOISE] + prior * pool[_NOISE] + use * use)
    pressure = (own[_USED] - allowed) / noise
    if own[_FORECAST] >= 0:
        # The level is known, so steer gently, and never all the way to 0. But a forecast can be
        # wrong, so steer firmly within a standard deviation of the limit.
        rise = max(pressure, 0.0) / 2 + max(2 * (own[_USED] - own[_LIMIT]) / noise + 1, 0.0)
        return float(own[_FORECAST] / (1 - min(pressure, 0.0)) + scale * rise)
    return float(max(scale * (pool[_LEVEL] + pressure), 0.0))


@kernel
def _enter(
    own: Floats,
    pool: Floats,
    item: int,
    expected: int,
    use: float,
    root: float,
    even: float,
    x: float,
) -> None:
    if own[_PATH] == 0:
        own[_FIRST] = item
    own[_PATH] += use * even
    own[_USED] += use * x
    if root == 0:
        return
    for sums in (own, pool):
        sums[_SEEN] += 1
        sums[_ROOTS] += root * np.sqrt(use)
        sums[_MOVABLE] += use * even
        sums[_NOISE] += use * use
    if own[_LIMIT] < np.inf and use > 0:
        excess = use * (x - min(even * _pace(own, item + 1, expected), 1.0))
        pool[_LEVEL] = max(pool[_LEVEL] + excess / np.sqrt(pool[_NOISE]), 0.0)


@kernel
def _step(
    cells: Floats, decided: bool, ledger: Floats, item: int, expected: int, rho: float, floor: float
) -> None:
    """Fill one item's x, unless it is `decided` already, and enter it in the ledger."""
    rows = cells.reshape(-1, _X + 1)
    work = np.zeros((6, len(rows)))
    root, lower, even, price, priced = work[0], work[1], work[2], work[3], work[4]
    trust = 1.0
    for n, row in enumerate(rows):
        own, cost, control, treatment = (
            ledger[int(row[_BUYER])],
            row[_COST],
            row[_CONTROL],
            row[_TREATMENT],
        )
        if row[_BUYER] < 0 or cost > own[0, _LIMIT] * (1 + ROUNDING) or own[1, _LIMIT] < 1:
            continue
        root[n] = np.sqrt(_weight(treatment - control, row[_MEAN], row[_SD], rho))
        lower[n], even[n] = _lower(control, treatment, floor), (control + treatment) / 2
        if root[n] > 0:
            for k, use in enumerate((cost, 1.0)):
                price[n] += use * _price(own[k], ledger[_POOL, k], item, expected, use)
            if own[0, _FORECAST] < 0:
                trust = min(trust, own[1, _SEEN] / (own[1, _SEEN] + _TRUST_AFTER))
    if not decided:
        # A candidate with a = 0 keeps its share of the even mixture, which its path allows for.
        solve_row(0, len(rows), root, np.where(root > 0, lower, even), price, priced, work[5])
        for n, row in enumerate(rows):
            row[_X] = min(max(even[n] + trust * (priced[n] - even[n]), lower[n]), 1.0)
    for n, row in enumerate(rows):
        for k, use in enumerate((row[_COST], 1.0)):
            if even[n] > 0:
                _enter(
                    ledger[int(row[_BUYER]), k],
                    ledger[_POOL, k],
                    item,
                    expected,
                    use,
                    root[n],
                    even[n],
                    row[_X],
                )


@kernel
def _replay(
    item_start: Ints, rows: Floats, ledger: Floats, expected: int, rho: float, floor: float
) -> None:
    for item in range(len(item_start) - 1):
        _step(
            rows[item_start[item] : item_start[item + 1]].ravel(),
            False,
            ledger,
            item,
            expected,
            rho,
            floor,
        )


@dataclass
class Pacer:
    """The rule's memory, for deciding live."""

    ledger: Floats
    options: tuple[int, float, float]
    items: int = 0

    @classmethod
    def start(
        cls, settings: Settings, limits: Floats, expected_items: int, forecast: Floats | None = None
    ) -> "Pacer":
        """`forecast` is (buyers, 2) prices from an earlier design, NaN for a buyer it lacked."""
        ledger = np.zeros((len(limits) + 1, 2, _LEVEL + 1))
        ledger[:_POOL, :, _LIMIT] = limits
        ledger[:_POOL, :, _FORECAST] = -1 if forecast is None else np.nan_to_num(forecast, nan=-1)
        ledger[_POOL, :, _LEVEL] = 1.0
        return cls(ledger, (int(expected_items), float(settings.rho), float(settings.floor)))

    def warm_up(self) -> None:
        """Compile now, so that the first item does not wait."""
        _step(np.zeros(0), False, self.ledger, 0, *self.options)

    def step(self, cells: list[float], decided: bool) -> list[float]:
        """`cells` holds each candidate's buyer, cost, control, treatment, mean, sd and x."""
        values = np.array(cells, np.float64)
        _step(values, decided, self.ledger, self.items, *self.options)
        self.items += 1
        chances: list[float] = values.tolist()[_X :: _X + 1]
        return chances


def solve_paced(
    market: Market,
    settings: Settings,
    forecast: Floats | None = None,
    expected_items: int | None = None,
) -> Solution:
    pacer = Pacer.start(settings, market.limits, expected_items or market.items, forecast)
    columns = (market.buyer, market.cost, market.control, market.treatment, market.mean, market.sd)
    rows = np.column_stack([*columns, np.zeros(market.candidates)])
    _replay(market.item_start, rows, pacer.ledger, *pacer.options)
    return Solution(rows[:, _X].copy())
