"""The chance that each candidate is drawn and then survives the throttle.

One buyer's candidates belong to different items and are drawn independently, so each buyer is a
problem of its own.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from budgetlab.allocation import enumeration
from budgetlab.allocation.large import large_buyer
from budgetlab.allocation.throttle import can_overspend, require_aligned
from budgetlab.compiled import in_threads, kernel
from budgetlab.errors import require, require_choice
from budgetlab.market import Floats, Indices, Ints, group_starts, spend_limit
from budgetlab.names import THROTTLES
from budgetlab.progress import tracked

_TASK_CANDIDATES = 20_000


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
            small = own.stop - own.start <= enumeration.EXACT_CANDIDATES
            method = _small_buyer if small else large_buyer
            x[own], result.covariance[j] = method(rule, c[own], x[own], d[own], budget, cap)
        result.propensity[mine] = x

    cuts = np.searchsorted(starts, np.arange(0, len(rows), _TASK_CANDIDATES))
    tasks = list(pairwise(np.unique(np.append(cuts, len(limits))).tolist()))
    for _ in tracked(in_threads(solve, tasks), "Finding propensities", len(tasks)):
        pass
    return result


def _small_buyer(
    rule: str, cost: Floats, x: Floats, difference: Floats, budget: float, cap: float
) -> tuple[Floats, Floats]:
    if shuffles := rule == "random":
        weight = enumeration.shuffled_weights(cost, x, budget, cap)
    else:
        weight = enumeration.arrival_weights(cost, x, budget, cap, rule == "sequential")
    p = np.minimum(enumeration.member_totals(weight, len(cost)), x)
    return p, enumeration.pair_covariance(weight, 2.0 if shuffles else 1.0, p, difference)


@kernel
def _by_buyer(rows: Ints, buyer: Indices, free: Ints) -> Ints:
    """A stable counting sort; `free` starts as each buyer's first place."""
    ordered = np.empty(len(rows), np.int64)
    for row in rows:
        ordered[free[buyer[row]]] = row
        free[buyer[row]] += 1
    return ordered
