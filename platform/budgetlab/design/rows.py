"""Given buyers' prices, each item's probabilities in closed form, and the buyers' sums.

With prices λ (per unit of spend) and κ (per item), x = max(ℓ, √(a / (λ·c + κ + ν))), where ν is
the smallest number at least 0 that brings the item's total to at most 1.
"""

from dataclasses import dataclass

import numpy as np

from budgetlab.compiled import inlined, kernel
from budgetlab.design.problem import Problem
from budgetlab.market import Floats, Indices, Ints

# Columns of the per-buyer sums. The first two are usage, in the order of the limits.
SPEND, COUNT = 0, 1
OBJECTIVE = 2  # Σ a/x
SLOPE = 3  # Σ a(x − ℓ)/x²: what shrinking x towards ℓ costs
CURVATURE = 4  # three columns: the buyer's block of the dual's negated Hessian (λλ, λκ, κκ)
SUMS = 7

_ROW_TOLERANCE = 1e-13


@inlined
def solve_row(
    start: int,
    stop: int,
    root: Floats,
    lower: Floats,
    price: Floats,
    x: Floats,
    response: Floats,
) -> float:
    """Fill x and response (−∂x/∂price at fixed ν) for one item, and return ν.

    `root` is √a, and `price` is each candidate's λ·c + κ. Newton's method on the free total to
    the power −2, which is concave, climbs to ν from a lower bound without overshooting.
    """
    room, roots, priced = 1.0, 0.0, 0.0
    for e in range(start, stop):
        room -= lower[e]
    capacity = max(room, 0.0)
    nu = 0.0
    for e in range(start, stop):
        if root[e] > 0:
            most = lower[e] + max(room, 0.0)
            if most > 0:
                nu = max(nu, (root[e] / most) ** 2 - price[e])
            capacity += lower[e]
            roots += root[e]
            priced += root[e] * price[e]
    if room <= _ROW_TOLERANCE or roots == 0:
        for e in range(start, stop):
            x[e], response[e] = lower[e], 0.0
        return 0.0
    nu = max(nu, (roots / capacity) ** 2 - priced / roots)  # Jensen; exact for equal prices

    for _ in range(100):
        free, target, slope = 0.0, 1.0, 0.0
        for e in range(start, stop):
            inverse = 1.0 / (price[e] + nu)
            wanted = root[e] * np.sqrt(inverse) if root[e] > 0 else 0.0
            if wanted > lower[e]:
                x[e], response[e] = wanted, 0.5 * wanted * inverse
                free += wanted
                slope += response[e]
            else:
                x[e], response[e] = lower[e], 0.0
                target -= lower[e]
        if free <= target + _ROW_TOLERANCE or slope == 0:
            break
        nu += ((free / target) ** 2 - 1) * free / (2 * slope)
    return nu


@kernel
def _evaluate(
    item_start: Ints,
    buyer: Indices,
    cost: Floats,
    root: Floats,
    lower: Floats,
    prices: Floats,
    price: Floats,
    x: Floats,
    response: Floats,
    shared: Floats,
) -> Floats:
    sums = np.zeros((len(prices), SUMS))
    for i in range(len(item_start) - 1):
        start, stop = item_start[i], item_start[i + 1]
        moved = False
        for e in range(start, stop):
            current = prices[buyer[e], 0] * cost[e] + prices[buyer[e], 1]
            moved |= current != price[e]
            price[e] = current
        if moved:
            nu = solve_row(start, stop, root, lower, price, x, response)
            total = 0.0
            for e in range(start, stop):
                total += response[e]
            shared[i] = 1 / total if nu > 0 and total > 0 else 0.0
        for e in range(start, stop):
            j = buyer[e]
            sums[j, SPEND] += cost[e] * x[e]
            sums[j, COUNT] += x[e]
            if x[e] > 0:
                ratio = root[e] / x[e]
                sums[j, OBJECTIVE] += ratio * root[e]
                sums[j, SLOPE] += ratio * ratio * (x[e] - lower[e])
                own = response[e] * max(1 - response[e] * shared[i], 0.0)
                sums[j, CURVATURE] += own * cost[e] * cost[e]
                sums[j, CURVATURE + 1] += own * cost[e]
                sums[j, CURVATURE + 2] += own
    return sums


@kernel
def _links(
    item_start: Ints,
    buyer: Indices,
    cost: Floats,
    response: Floats,
    shared: Floats,
    slot: Indices,
) -> tuple[Ints, Indices, Floats, Floats]:
    starts = np.empty(len(item_start), np.int64)
    slots = np.empty(len(buyer), np.int32)
    costs, pulls = np.empty(len(buyer)), np.empty(len(buyer))
    starts[0] = links = used = 0
    for i in range(len(item_start) - 1):
        if shared[i] == 0:
            continue
        for e in range(item_start[i], item_start[i + 1]):
            if slot[buyer[e]] >= 0 and response[e] > 0:
                slots[used], costs[used] = slot[buyer[e]], cost[e]
                pulls[used] = response[e] * np.sqrt(shared[i])
                used += 1
        if used - starts[links] > 1:
            links += 1
            starts[links] = used
        used = starts[links]
    return starts[: links + 1], slots[:used], costs[:used], pulls[:used]


@kernel
def _multiply(starts: Ints, slots: Indices, costs: Floats, pulls: Floats, vector: Floats) -> Floats:
    product = np.zeros_like(vector)
    for link in range(len(starts) - 1):
        total = 0.0
        for e in range(starts[link], starts[link + 1]):
            total += pulls[e] * (vector[slots[e], 0] * costs[e] + vector[slots[e], 1])
        for e in range(starts[link], starts[link + 1]):
            own = pulls[e] * (vector[slots[e], 0] * costs[e] + vector[slots[e], 1])
            others = pulls[e] * (total - own)
            product[slots[e], 0] -= others * costs[e]
            product[slots[e], 1] -= others
    return product


@dataclass(frozen=True)
class Coupling:
    """The Hessian between different buyers, who meet in items that are given out in full."""

    arrays: tuple[Ints, Indices, Floats, Floats]

    def __call__(self, vector: Floats) -> Floats:
        return _multiply(*self.arrays, vector)


class Rows:
    """Some items of a problem, remembering their last solution so that only changes cost time."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.items = len(problem.item_start) - 1  # Algorithm 1 lowers it to solve a prefix.
        self._root = np.sqrt(problem.weight)
        self._price = np.full(len(problem.cost), -1.0)
        self._x = np.zeros(len(problem.cost))
        self._response = np.zeros(len(problem.cost))
        self._shared = np.zeros(self.items)  # 1 / Σ response where the item's total binds

    def _layout(self) -> tuple[Ints, Indices, Floats]:
        return self.problem.item_start[: self.items + 1], self.problem.buyer, self.problem.cost

    def least_usage(self) -> Floats:
        """(buyers, 2): spend and count at x = ℓ."""
        starts, buyer, cost = self._layout()
        lower, buyers = self.problem.lower[: starts[-1]], len(self.problem.limits)
        if not lower.any():
            return np.zeros((buyers, 2))
        columns = (cost[: len(lower)] * lower, lower)
        return np.column_stack([np.bincount(buyer[: len(lower)], c, buyers) for c in columns])

    def evaluate(self, prices: Floats) -> Floats:
        """(buyers, SUMS) at these prices."""
        state = (self._price, self._x, self._response, self._shared)
        return _evaluate(*self._layout(), self._root, self.problem.lower, prices, *state)

    def coupling(self, slot: Indices) -> Coupling:
        """At the last prices, among the buyers whose slot (their row in a vector) is not −1."""
        return Coupling(_links(*self._layout(), self._response, self._shared, slot))

    def probability(self, shrink: Floats, candidates: slice = slice(None)) -> Floats:
        """x at the last prices, with each buyer's x − ℓ multiplied by its `shrink`."""
        lower = self.problem.lower[candidates]
        x: Floats = self._x[candidates] - lower
        x *= shrink[self.problem.buyer[candidates]]
        x += lower
        return np.minimum(x, 1.0, out=x)
