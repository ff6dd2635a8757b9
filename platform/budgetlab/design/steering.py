"""The paced rule's compiled step, with constant work for each item.

Both policies can afford the safe mixture, so its running spend is a safe path, whenever either
policy happens to spend. Each buyer's price steers its expected spend along that path, raised by
any slack that its budget shows. The price then moves probability from dear or uninformative
candidates to cheap and informative ones. Nothing here sees a draw or an outcome.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from budgetlab.compiled import inlined, kernel
from budgetlab.design import formulas
from budgetlab.design.rows import solve_row
from budgetlab.market import ROUNDING, Floats, Ints

# Columns of the ledger. It has a row for each buyer, and a last one that pools them all, for each
# kind of limit.
BUDGET, CAP = 0, 1
POOL = -1
LIMIT = 0
FORECAST = 1  # the price from an earlier design or period, or −1
KNOWN = 2  # how many candidates the forecast rests on
_FIRST = 3  # the number of the buyer's first item
_PATH, _USED = 4, 5  # usage under the mixture, and under this design
SEEN = 6  # candidates with a > 0; the next six are sums over those
_ROOTS, _MOVABLE = 7, 8  # Σ √(a·c), and usage under the mixture: they give a price's scale
_NOISE = 9  # Σ c²: the square of about twice the noise in realised usage
_RECENT = 10  # the same, fading with each candidate
PAID, OFFERED = 11, 12  # Σ price·c and Σ c: they give the average price
LEVEL = 13  # in the pool only: the price, over its scale, that keeps buyers to their paths
LEDGER_COLUMNS = 14

# Columns of a row of candidates. A buyer of −1 is unknown, and a mean of NaN is absent. The cost
# is what the experiment charges, which only under a ramp is not the listed one.
BUYER, COST, LISTED, CONTROL, TREATMENT, MEAN, SD, X = range(8)
ROW_COLUMNS = 8

# Entries of the state, which are the settings and then running totals.
EXPECTED, RHO, FLOOR, SHARE, KEPT, ITEM, COSTS, CANDIDATES = range(8)

_SLACK_USED = 0.25  # of the budget that a buyer's traffic so far would leave unspent
_TRUST_AFTER = 4.0  # candidates after which a buyer's price counts as much as the mixture
_HINDSIGHT = 2.0  # what a candidate counts for in that, once its period is over
_CREDIT = 0.02  # of the limit that remains, by which a buyer may run ahead of its allowance
_FADE = 0.8  # what each further candidate leaves of the recent noise
_REPAYING = 0.5  # of the mixture's probability, which a cold buyer keeps past its credit

# The same formulas as `optimal`, compiled for one candidate at a time.
_weight: Callable[..., Any] = inlined(formulas.residual_weight)
_cost_scale: Callable[..., Any] = inlined(formulas.cost_scale)
_mixture: Callable[..., Any] = inlined(formulas.mixture)
_lower: Callable[..., Any] = inlined(formulas.lower_bound)
_capacity: Callable[..., Any] = inlined(formulas.item_capacity)


@inlined
def _pace(own: Floats, item: float, expected: float) -> float:
    """The buyer's allowance, as a multiple of the mixture's usage."""
    if own[_PATH] == 0:
        return 1.0
    growth = max(expected - own[_FIRST], item - own[_FIRST]) / (item - own[_FIRST])
    cautious = growth * (own[_PATH] + np.sqrt(own[_NOISE]))
    return float(1 + _SLACK_USED * max(own[LIMIT] / cautious - 1, 0.0))


@inlined
def _credit(own: Floats, allowed: float, use: float) -> float:
    """How far usage may stray from its allowance.

    A price is slow where a few dear items made the noise, and what it lends to cheap ones is
    repaid only if more dear ones come. So credit shrinks with the limit that remains, and as
    dear items recede.
    """
    return float(_CREDIT * (own[LIMIT] - allowed) + np.sqrt(own[_RECENT] + use * use) / 2)


@inlined
def _price(own: Floats, pool: Floats, state: Floats, use: float) -> float:
    """Pressure is the buyer's usage beyond its allowance, in units of the noise in that usage."""
    if own[LIMIT] == np.inf:
        return 0.0
    if pool[_MOVABLE] == 0:
        return float(max(own[FORECAST], 0.0))
    prior = _TRUST_AFTER / pool[SEEN]
    scale = ((own[_ROOTS] + prior * pool[_ROOTS]) / (own[_MOVABLE] + prior * pool[_MOVABLE])) ** 2
    allowed = min(own[_PATH] * _pace(own, state[ITEM], state[EXPECTED]), own[LIMIT])
    noise = np.sqrt(own[_NOISE] + prior * pool[_NOISE] + use * use)
    pressure = (own[_USED] - allowed) / noise
    if own[FORECAST] >= 0:
        # The level is known, so a buyer that lags never takes its price all the way to 0.
        return float(own[FORECAST] / (1 - min(pressure, 0.0)) + scale * max(pressure, 0.0))
    price = max(scale * (pool[LEVEL] + pressure), 0.0)
    # Far behind its allowance, it is the scale that is wrong. x goes as 1/√price.
    lag, tolerated = allowed - own[_USED], 2 * _credit(own, allowed, use)
    return float(price * (tolerated / lag) ** 2 if lag > tolerated else price)


@inlined
def _most(own: Floats, state: Floats, use: float, mixed: float) -> float:
    """The largest x that keeps the buyer within its credit.

    Past it, a buyer with a forecast only stops borrowing: its price repays from the candidates
    that tell least, where a limit would take from all alike.
    """
    if own[LIMIT] == np.inf or use == 0:
        return 1.0
    allowed = min((own[_PATH] + use * mixed) * _pace(own, state[ITEM], state[EXPECTED]), own[LIMIT])
    least = mixed if own[FORECAST] >= 0 else _REPAYING * mixed
    return float(max((allowed + _credit(own, allowed, use) - own[_USED]) / use, least))


@inlined
def _enter(
    own: Floats, pool: Floats, state: Floats, use: float, root: float, mixed: float, x: float
) -> None:
    if own[_PATH] == 0:
        own[_FIRST] = state[ITEM]
    own[_PATH] += use * mixed
    own[_USED] += use * x
    if root == 0:
        return
    own[_RECENT] = _FADE * own[_RECENT] + use * use
    for sums in (own, pool):
        sums[SEEN] += 1
        sums[_ROOTS] += root * np.sqrt(use)
        sums[_MOVABLE] += use * mixed
        sums[_NOISE] += use * use
    if own[LIMIT] < np.inf and use > 0:
        excess = use * (x - min(mixed * _pace(own, state[ITEM] + 1, state[EXPECTED]), 1.0))
        pool[LEVEL] = max(pool[LEVEL] + excess / np.sqrt(pool[_NOISE]), 0.0)


@kernel
def step(cells: Floats, decided: bool, ledger: Floats, state: Floats) -> None:
    """Fill one item's x, unless it is `decided` already, and enter it in the ledger."""
    rows = cells.reshape(-1, ROW_COLUMNS)
    work = np.zeros((8, len(rows)))
    root, lower, mixed, price, priced, most = work[0], work[1], work[2], work[3], work[4], work[5]
    least, trust, controls = work[6], 1.0, 0.0
    for row in rows:
        controls += row[CONTROL]
        if row[CONTROL] + row[TREATMENT] > 0:
            state[COSTS] += row[LISTED]
            state[CANDIDATES] += 1
    for n, row in enumerate(rows):
        own, control, treatment = ledger[int(row[BUYER])], row[CONTROL], row[TREATMENT]
        if row[BUYER] < 0 or row[COST] > own[BUDGET, LIMIT] * (1 + ROUNDING) or own[CAP, LIMIT] < 1:
            continue
        scale = row[MEAN]
        if np.isnan(scale):
            scale = _cost_scale(row[LISTED], state[COSTS] / max(state[CANDIDATES], 1.0))
        root[n] = np.sqrt(_weight(treatment - control, scale, row[SD], state[RHO]))
        mixed[n], most[n] = _mixture(control, treatment, state[SHARE]), 1.0
        lower[n] = _lower(control, treatment, mixed[n], state[FLOOR], state[KEPT])
        # A candidate with a = 0 keeps its share of the mixture, which its path allows for.
        least[n] = lower[n] if root[n] > 0 else mixed[n]
        if root[n] > 0:
            for kind, use in enumerate((row[COST], 1.0)):
                paid = use * _price(own[kind], ledger[POOL, kind], state, use)
                price[n] += paid
                own[kind, PAID] += paid
                own[kind, OFFERED] += use
                most[n] = min(most[n], _most(own[kind], state, use, mixed[n]))
            known = own[CAP, SEEN] + _HINDSIGHT * own[CAP, KNOWN]
            trust = min(trust, 1 - _TRUST_AFTER / (known + _TRUST_AFTER))
    if not decided:
        capacity = _capacity(controls, state[KEPT])
        solve_row(0, len(rows), root, least, price, priced, work[7], capacity)
        for n, row in enumerate(rows):
            row[X] = min(max(min(mixed[n] + trust * (priced[n] - mixed[n]), most[n]), lower[n]), 1)
    for n, row in enumerate(rows):
        for kind, use in enumerate((row[COST], 1.0)):
            if mixed[n] > 0:
                own = ledger[int(row[BUYER])]
                _enter(own[kind], ledger[POOL, kind], state, use, root[n], mixed[n], row[X])
    state[ITEM] += 1


@kernel
def steps(item_start: Ints, rows: Floats, ledger: Floats, state: Floats) -> None:
    for item in range(len(item_start) - 1):
        step(rows[item_start[item] : item_start[item + 1]].ravel(), False, ledger, state)
