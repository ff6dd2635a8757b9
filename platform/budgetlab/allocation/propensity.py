"""The chance that each candidate is drawn and then survives the throttle.

One buyer's candidates belong to different items and are drawn independently, so each buyer is a
problem of its own.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from budgetlab.allocation import enumeration
from budgetlab.allocation.forward import arrival_chances
from budgetlab.allocation.replication import replicated_covariance, shuffled_chances
from budgetlab.allocation.throttle import can_overspend, require_aligned
from budgetlab.compiled import in_threads, kernel
from budgetlab.errors import require, require_choice
from budgetlab.market import Floats, Indices, Ints, group_starts, spend_limit
from budgetlab.names import THROTTLES
from budgetlab.progress import tracked

_NEGLIGIBLE = 1e-9  # a large buyer's limit is ignored if it is passed less often than this
_TASK_CANDIDATES = 4000


@dataclass(frozen=True)
class Propensities:
    """`covariance` is what throttling adds to the covariance of a buyer's two sums of d/p over its
    served candidates, those with d > 0 (index 0) and those with d < 0 (index 1): their covariance,
    less Σ d²(1 − p)/p on the diagonal."""

    propensity: Floats  # (candidates,)
    covariance: Floats  # (buyers, 2, 2)


def propensities(
    rule: str, buyer: Indices, cost: Floats, probability: Floats, difference: Floats, limits: Floats
) -> Propensities:
    """Exact for a buyer with up to 12 candidates that can be drawn, and otherwise with
    P(kept | drawn) within 1% wherever it is above 0.1.

    The arrays hold, in arrival order, every candidate of some or all of the buyers.
    """
    require_choice("throttle", rule, THROTTLES)
    require_aligned(buyer, limits, cost, probability, difference)
    require(
        all(np.isfinite(column).all() for column in (cost, probability, difference))
        and bool((cost >= 0).all() and (probability >= 0).all() and (limits >= 0).all()),
        "Propensities need finite costs and probabilities, and none of them or the limits below 0.",
    )
    result = Propensities(np.minimum(probability, 1.0), np.zeros((len(limits), 2, 2)))
    at_risk = can_overspend(buyer, cost, probability, limits)
    rows = np.flatnonzero(at_risk[buyer] & (probability > 0))
    starts = group_starts(buyer[rows], len(limits))
    rows = _by_buyer(rows, buyer, starts.copy())
    allowed = spend_limit(limits)

    def solve(buyers: tuple[int, int]) -> None:
        first, last = buyers
        mine = rows[starts[first] : starts[last]]
        c, x, d = cost[mine], result.propensity[mine], difference[mine]
        for j in (first + np.flatnonzero(at_risk[first:last])).tolist():
            own = slice(starts[j] - starts[first], starts[j + 1] - starts[first])
            budget, cap = allowed[j, 0], np.floor(allowed[j, 1])
            x[own], result.covariance[j] = _one_buyer(rule, c[own], x[own], d[own], budget, cap, j)
        result.propensity[mine] = x

    cuts = np.searchsorted(starts, np.arange(0, len(rows), _TASK_CANDIDATES))
    tasks = list(pairwise(np.unique(np.append(cuts, len(limits))).tolist()))
    for _ in tracked(in_threads(solve, tasks), "Finding propensities", len(tasks)):
        pass
    return result


def _one_buyer(
    rule: str, cost: Floats, x: Floats, difference: Floats, budget: float, cap: float, buyer: int
) -> tuple[Floats, Floats]:
    shuffles, stops = rule == "random", rule == "sequential"
    if len(cost) <= enumeration.EXACT_CANDIDATES:
        if shuffles:
            weight = enumeration.shuffled_weights(cost, x, budget, cap)
        else:
            weight = enumeration.arrival_weights(cost, x, budget, cap, stops)
        p = np.minimum(enumeration.member_totals(weight, len(cost)), x)
        return p, enumeration.pair_covariance(weight, 2.0 if shuffles else 1.0, p, difference)

    ones = np.ones(len(cost))
    if _overrun_bound(ones, x, cap) < _NEGLIGIBLE:
        cap = math.inf
    # Either way, a candidate that could never fit must come out with a propensity of 0.
    if cost.max() <= budget and _overrun_bound(cost, x, budget) < _NEGLIGIBLE:
        if cap == math.inf:
            return x, np.zeros((2, 2))
        cost, budget, cap = ones, cap + 0.5, math.inf
    # Sums are then safe from overflow, and from cancelling against a cost that can never be paid.
    cost, budget = (np.minimum(cost / budget, 2.0), 1.0) if budget > 0 else (np.sign(cost), 0.5)

    stream = int(buyer) << 32 | 1 << 31
    if shuffles:
        ascending, chances = np.argsort(cost, kind="stable"), np.empty(len(cost))
        chances[ascending] = shuffled_chances(cost[ascending], x[ascending], budget, cap, stream)
    else:
        chances = arrival_chances(cost, x, budget, cap, stops)
    p = x * chances
    return p, replicated_covariance(cost, x, p, difference, budget, cap, shuffles, stops, -stream)


@kernel
def _overrun_bound(use: Floats, x: Floats, limit: float) -> float:
    """Bennett's bound on the chance of passing a limit, given that any one candidate is drawn."""
    mean, variance, largest, most = 0.0, 0.0, 0.0, 0.0
    for candidate in range(len(use)):
        most += use[candidate]
        mean += use[candidate] * x[candidate]
        variance += use[candidate] ** 2 * x[candidate] * (1 - x[candidate])
        largest = max(largest, use[candidate] * (1 - x[candidate]))
    if most <= limit:
        return 0.0
    slack = limit - mean - largest
    if slack <= 0 or variance == 0:
        return 1.0
    ratio = slack * largest / variance
    return math.exp(-variance / largest**2 * ((1 + ratio) * math.log1p(ratio) - ratio))


@kernel
def _by_buyer(rows: Ints, buyer: Indices, free: Ints) -> Ints:
    """A stable counting sort; `free` starts as each buyer's first place."""
    ordered = np.empty(len(rows), np.int64)
    for row in rows:
        ordered[free[buyer[row]]] = row
        free[buyer[row]] += 1
    return ordered
