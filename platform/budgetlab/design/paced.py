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
from budgetlab.market import ROUNDING, Floats, Indices, Ints, Market

# Columns of a ledger, which has a row for each buyer and limit (budget, then cap).
(
    _LIMIT,
    _FORECAST,  # an earlier design's price, or −1
    _FIRST,  # the number of the buyer's first item
    _SEEN,  # candidates with a > 0
    _PATH,  # usage under the even mixture
    _USED,  # usage under this design
    _ROOTS,  # Σ √(a·c) and Σ c·x under the even mixture, where a > 0: they give a price's scale
    _MOVABLE,
    _NOISE,  # Σ c²: the square of about twice the noise in realised usage
    _LEVEL,  # in the pool of all buyers only: the price, over its scale, that keeps to the paths
) = range(10)
_COLUMNS = 10

_SLACK_USED = 0.25  # of the budget that a buyer's traffic so far would leave unspent
_TRUST_AFTER = 4.0  # candidates after which a buyer's price counts as much as the even mixture

# The same formulas as `optimal`, compiled for one candidate at a time.
_weight: Callable[..., Any] = inlined(residual_weight)
_lower: Callable[..., Any] = inlined(lower_bound)


@inlined
def _pace(ledger: Floats, j: int, k: int, item: int, expected: int) -> float:
    """The buyer's allowance as a multiple of the even mixture's usage."""
    own = ledger[j, k]
    if own[_PATH] == 0:
        return 1.0
    first = own[_FIRST]
    projected = own[_PATH] * max(expected - first, item - first) / (item - first)
    cautious = projected * (1 + np.sqrt(own[_NOISE]) / own[_PATH])
    return float(1 + _SLACK_USED * max(own[_LIMIT] / cautious - 1, 0.0))


@inlined
def _price(
    ledger: Floats, pool: Floats, j: int, k: int, item: int, expected: int, use: float
) -> float:
    own = ledger[j, k]
    if own[_LIMIT] == np.inf:
        return 0.0
    if pool[k, _MOVABLE] == 0:
        return float(max(own[_FORECAST], 0.0))
    prior = _TRUST_AFTER / pool[k, _SEEN]
    roots = own[_ROOTS] + prior * pool[k, _ROOTS]
    scale = (roots / (own[_MOVABLE] + prior * pool[k, _MOVABLE])) ** 2
    noise = np.sqrt(own[_NOISE] + prior * pool[k, _NOISE] + use * use)
    allowed = min(own[_PATH] * _pace(ledger, j, k, item, expected), own[_LIMIT])
    pressure = (own[_USED] - allowed) / noise
    if own[_FORECAST] >= 0:  # The level is known, so steer gently, and never all the way to 0.
        return float(own[_FORECAST] / (1 - min(pressure, 0.0)) + scale * max(pressure, 0.0) / 2)
    return float(max(scale * (pool[k, _LEVEL] + pressure), 0.0))


@kernel
def _advance(
    item_start: Ints,
    buyer: Indices,
    columns: Floats,
    x: Floats,
    decided: bool,
    ledger: Floats,
    pool: Floats,
    first_item: int,
    expected: int,
    rho: float,
    floor: float,
) -> None:
    """Fill x for these items, unless it is `decided` already, and enter them in the ledger.

    The rows of `columns` are cost, control, treatment, mean and sd.
    """
    widest = 0
    for i in range(len(item_start) - 1):
        widest = max(widest, item_start[i + 1] - item_start[i])
    work = np.empty((6, widest))
    root, lower, even, price, priced, response = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
    )
    for i in range(len(item_start) - 1):
        item, start, size = first_item + i, item_start[i], item_start[i + 1] - item_start[i]
        trust = 1.0
        for n in range(size):
            e = start + n
            j, cost, control, treatment = buyer[e], columns[0, e], columns[1, e], columns[2, e]
            root[n] = lower[n] = even[n] = price[n] = 0.0
            if cost > ledger[j, 0, _LIMIT] * (1 + ROUNDING) or ledger[j, 1, _LIMIT] < 1:
                continue
            root[n] = np.sqrt(_weight(treatment - control, columns[3, e], columns[4, e], rho))
            lower[n], even[n] = _lower(control, treatment, floor), (control + treatment) / 2
            if root[n] > 0:
                price[n] = cost * _price(ledger, pool, j, 0, item, expected, cost)
                price[n] += _price(ledger, pool, j, 1, item, expected, 1.0)
                if ledger[j, 0, _FORECAST] < 0:
                    seen = ledger[j, 1, _SEEN]
                    trust = min(trust, seen / (seen + _TRUST_AFTER))
        if not decided:
            solve_row(0, size, root, lower, price, priced, response)
            for n in range(size):
                wanted = priced[n] if root[n] > 0 else even[n]
                x[start + n] = min(max(even[n] + trust * (wanted - even[n]), lower[n]), 1.0)
        for n in range(size):
            for k in range(2):
                if even[n] > 0:
                    use = columns[0, start + n] if k == 0 else 1.0
                    j = buyer[start + n]
                    _enter(ledger, pool, j, k, item, expected, use, root[n], even[n], x[start + n])


@inlined
def _enter(
    ledger: Floats,
    pool: Floats,
    j: int,
    k: int,
    item: int,
    expected: int,
    use: float,
    root: float,
    even: float,
    x: float,
) -> None:
    own = ledger[j, k]
    if own[_PATH] == 0:
        own[_FIRST] = item
    own[_PATH] += use * even
    own[_USED] += use * x
    if root == 0:
        return
    for sums in (own, pool[k]):
        sums[_SEEN] += 1
        sums[_ROOTS] += root * np.sqrt(use)
        sums[_MOVABLE] += use * even
        sums[_NOISE] += use * use
    if own[_LIMIT] < np.inf and use > 0:
        excess = use * (x - even * min(_pace(ledger, j, k, item + 1, expected), 1 / even))
        pool[k, _LEVEL] = max(pool[k, _LEVEL] + excess / np.sqrt(pool[k, _NOISE]), 0.0)


@dataclass
class Pacer:
    """The rule's memory. Replaying a market and deciding live both go through `advance`."""

    settings: Settings
    expected_items: int
    ledger: Floats
    pool: Floats
    items: int = 0

    @classmethod
    def start(
        cls, settings: Settings, limits: Floats, expected_items: int, forecast: Floats | None = None
    ) -> "Pacer":
        """`forecast` is (buyers, 2) prices from an earlier design, NaN for a buyer it lacked."""
        ledger, pool = np.zeros((len(limits), 2, _COLUMNS)), np.zeros((2, _COLUMNS))
        ledger[:, :, _LIMIT] = limits
        ledger[:, :, _FORECAST] = -1 if forecast is None else np.nan_to_num(forecast, nan=-1)
        pool[:, _LEVEL] = 1.0
        return cls(settings, expected_items, ledger, pool)

    def advance(
        self, item_start: Ints, buyer: Indices, columns: Floats, x: Floats, decided: bool = False
    ) -> None:
        state = (self.ledger, self.pool, self.items, self.expected_items)
        _advance(
            item_start, buyer, columns, x, decided, *state, self.settings.rho, self.settings.floor
        )
        self.items += len(item_start) - 1


def solve_paced(
    market: Market,
    settings: Settings,
    forecast: Floats | None = None,
    expected_items: int | None = None,
) -> Solution:
    pacer = Pacer.start(settings, market.limits, expected_items or market.items, forecast)
    columns = np.stack([market.cost, market.control, market.treatment, market.mean, market.sd])
    x = np.empty(market.candidates)
    pacer.advance(market.item_start, market.buyer, columns, x)
    return Solution(x)
