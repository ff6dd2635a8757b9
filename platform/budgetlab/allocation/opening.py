"""A buyer's first candidates, while it is nowhere near its budget.

In arrival order they are all kept, so only their sum matters, and most of it is close to normal.
"""

import math

import numpy as np

from budgetlab.allocation.bell import LARGEST_COST, is_bell
from budgetlab.compiled import kernel
from budgetlab.market import Flags, Floats

_RARE = 1e-4  # the most often that an opening may pass the budget
_TRIMS = 8


@kernel
def overrun_bound(use: Floats, x: Floats, limit: float) -> float:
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
def bell_opening(cost: Floats, x: Floats, budget: float, step: float) -> Flags:
    """The opening's candidates, less any too dear for a normal sum; none if the rest is not one."""
    safe, unsafe = 0, len(cost) + 1
    while unsafe - safe > 1:
        middle = (safe + unsafe) // 2
        if overrun_bound(cost[:middle], x[:middle], budget) < _RARE:
            safe = middle
        else:
            unsafe = middle
    dearest = budget
    for _ in range(_TRIMS):
        variance = 0.0
        for e in range(safe):
            variance += cost[e] ** 2 * x[e] * (1 - x[e]) * (cost[e] <= dearest)
        dearest = min(dearest, LARGEST_COST * math.sqrt(variance))
    opening = cost <= dearest
    opening[safe:] = False
    if not is_bell(cost[opening], x[opening], step):
        opening[:] = False
    return opening


@kernel
def opening_slopes(cost: Floats, probability: Floats, difference: Floats) -> Floats:
    """(2,): the regression on an opening's spend of its sums of d/x, by sign of d."""
    slopes, variance = np.zeros(2), 0.0
    for candidate in range(len(cost)):
        undrawn = cost[candidate] * (1 - probability[candidate])
        slopes[int(difference[candidate] < 0)] += difference[candidate] * undrawn
        variance += cost[candidate] * probability[candidate] * undrawn
    return slopes / variance
