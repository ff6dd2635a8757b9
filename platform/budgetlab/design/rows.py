"""Given buyers' prices, each item's probabilities in closed form, and the buyers' sums.

With prices λ (per unit of spend) and κ (per item), x = max(ℓ, √(a / (λ·c + κ + ν))), where ν is
the smallest number at least 0 that brings the item's total within its capacity.
"""

import numpy as np

from budgetlab.compiled import inlined, kernel
from budgetlab.design.coupling import Coupling, find_links
from budgetlab.design.problem import Problem
from budgetlab.design.shortcuts import MAX_ROW_STEPS, ROW_TOLERANCE, solve_pairs, solve_singles
from budgetlab.market import Floats, Indices, Ints

# Columns of the per-buyer sums. The first two are usage, in the order of the limits.
SPEND, COUNT = 0, 1
OBJECTIVE = 2  # Σ a/x
SLOPE = 3  # Σ a(x − ℓ)/x²: what shrinking x towards ℓ costs
CURVATURE = 4  # three columns: the buyer's block of the dual's negated Hessian (λλ, λκ, κκ)
SUMS = 7

_BLOCK = 512  # items solved together: their candidates stay in the processor's cache


@inlined
def solve_row(
    start: int,
    stop: int,
    root: Floats,
    lower: Floats,
    price: Floats,
    x: Floats,
    response: Floats,
    capacity: float = 1.0,
) -> float:
    """Fill x and response (−∂x/∂price at fixed ν) for one item, and return ν.

    `root` is √a, and `price` is each candidate's λ·c + κ. Newton's method on the free total to
    the power −2, which is concave, climbs to ν from a lower bound without overshooting.
    """
    room, roots, priced = capacity, 0.0, 0.0
    for e in range(start, stop):
        room -= lower[e]
    movable = max(room, 0.0)
    nu = 0.0
    for e in range(start, stop):
        if root[e] > 0:
            most = lower[e] + max(room, 0.0)
            if most > 0:
                nu = max(nu, (root[e] / most) ** 2 - price[e])
            movable += lower[e]
            roots += root[e]
            priced += root[e] * price[e]
    if room <= ROW_TOLERANCE or roots == 0:
        for e in range(start, stop):
            x[e], response[e] = lower[e], 0.0
        return 0.0
    nu = max(nu, (roots / movable) ** 2 - priced / roots)  # Jensen; exact for equal prices

    for _ in range(MAX_ROW_STEPS):
        free, target, slope = 0.0, capacity, 0.0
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
        if free <= target + ROW_TOLERANCE or slope == 0:
            break
        nu += ((free / target) ** 2 - 1) * free / (2 * slope)
    return nu


@kernel
def _solve_any(
    items: Ints,
    item_start: Ints,
    capacity: Floats,
    root: Floats,
    lower: Floats,
    price: Floats,
    x: Floats,
    response: Floats,
    shared: Floats,
) -> None:
    for i in items:
        nu = solve_row(
            item_start[i], item_start[i + 1], root, lower, price, x, response, capacity[i]
        )
        total, free = 0.0, 0
        for e in range(item_start[i], item_start[i + 1]):
            total += response[e]
            free += response[e] > 0
        shared[i] = 1 / total if nu > 0 and free > 1 else 0.0
        if nu > 0 and free == 1:  # It takes what the others leave, whatever its price.
            response[item_start[i] : item_start[i + 1]] = 0.0


@kernel
def _admit(
    items: tuple[int, int],
    item_start: Ints,
    buyer: Indices,
    cost: Floats,
    root: Floats,
    lower: Floats,
    least: Floats,
    listed: Ints,
) -> int:
    """Add a range of items' usage at ℓ to `least`; list and count those with some a > 0."""
    count = 0
    for i in range(items[0], items[1]):
        weighted = False
        for e in range(np.uint64(item_start[i]), np.uint64(item_start[i + 1])):
            j = np.uint32(buyer[e])
            least[j, SPEND] += cost[e] * lower[e]
            least[j, COUNT] += lower[e]
            weighted |= root[e] > 0
        listed[count] = i
        count += weighted
    return count


@kernel
def _evaluate(
    items: Ints,
    item_start: Ints,
    buyer: Indices,
    cost: Floats,
    capacity: Floats,
    root: Floats,
    lower: Floats,
    prices: Floats,
    least: Floats,
    price: Floats,
    x: Floats,
    response: Floats,
    shared: Floats,
) -> Floats:
    sums = np.zeros((len(prices), SUMS))
    moved = np.empty((3, _BLOCK), np.int64)  # items to solve again: any shape, singles, pairs
    for begin in range(0, len(items), _BLOCK):
        block = items[begin : begin + _BLOCK]
        others = singles = pairs = 0
        for i in block:
            start, stop = item_start[np.uint64(i)], item_start[np.uint64(i + 1)]
            changed, weighted = False, True
            for e in range(np.uint64(start), np.uint64(stop)):
                j = np.uint32(buyer[e])
                current = prices[j, 0] * cost[e] + prices[j, 1]
                changed |= current != price[e]
                weighted &= root[e] > 0
                price[e] = current
            if stop - start == 1:
                moved[1, singles] = i
                singles += changed
            elif stop - start == 2 and weighted:
                moved[2, pairs] = i
                pairs += changed
            else:
                moved[0, others] = i
                others += changed
        _solve_any(moved[0, :others], item_start, capacity, root, lower, price, x, response, shared)
        solve_singles(moved[1, :singles], item_start, capacity, root, lower, price, x, response)
        solve_pairs(moved[2, :pairs], item_start, capacity, root, lower, price, x, response, shared)

        for i in block:
            start, stop = item_start[np.uint64(i)], item_start[np.uint64(i + 1)]
            sharing = shared[np.uint64(i)]
            for e in range(np.uint64(start), np.uint64(stop)):
                if root[e] == 0:
                    continue
                j, c, extra = np.uint32(buyer[e]), cost[e], x[e] - lower[e]
                ratio = root[e] / x[e]
                term = ratio * root[e]
                own = response[e] * max(1 - response[e] * sharing, 0.0)
                sums[j, SPEND] += c * extra
                sums[j, COUNT] += extra
                sums[j, OBJECTIVE] += term
                sums[j, SLOPE] += ratio * ratio * extra
                sums[j, CURVATURE] += own * c * c
                sums[j, CURVATURE + 1] += own * c
                sums[j, CURVATURE + 2] += own
    for k in range(len(sums)):
        sums[k, SPEND] += least[k, SPEND]
        sums[k, COUNT] += least[k, COUNT]
    return sums


class Rows:
    """Some items of a problem, remembering their last solution so that only changes cost time."""

    def __init__(self, problem: Problem, items: int | None = None) -> None:
        """Start with the first `items` items, or with all."""
        total = len(problem.item_start) - 1
        self._capacity, self._lower = problem.capacity, problem.lower
        self._buyer = problem.buyer
        self._layout = (problem.item_start, problem.buyer, problem.cost)
        self._root = np.sqrt(problem.weight)
        self._price = np.full(len(problem.cost), -1.0)
        self._x = problem.lower.copy()
        self._response = np.zeros(len(problem.cost))
        self._shared = np.zeros(total)  # 1 / Σ response where the item's total binds
        self._least = np.zeros_like(problem.limits)
        self._listed = np.empty(total, np.int64)  # The others stay at ℓ, whatever the prices.
        self._admitted = self._count = 0
        self._prices: Floats | None = None
        self.admit(total if items is None else items)

    def admit(self, items: int) -> None:
        """Take in the next `items` items of the problem."""
        span = (self._admitted, self._admitted + items)
        unused = self._listed[self._count :]
        self._count += _admit(span, *self._layout, self._root, self._lower, self._least, unused)
        self._admitted += items

    def least_usage(self) -> Floats:
        """(buyers, 2): spend and count at x = ℓ."""
        return self._least.copy()

    def evaluate(self, prices: Floats) -> Floats:
        """(buyers, SUMS) at these prices."""
        self._prices = prices
        given = (*self._layout, self._capacity, self._root, self._lower, prices, self._least)
        state = (self._price, self._x, self._response, self._shared)
        return _evaluate(self._listed[: self._count], *given, *state)

    def at(self, prices: Floats) -> "Rows":
        """Solve for these prices, unless they were the last."""
        if prices is not self._prices:
            self.evaluate(prices)
        return self

    def coupling(self, slot: Indices) -> Coupling:
        """At the last prices, among the buyers whose slot (their row in a vector) is not −1."""
        items = self._listed[: self._count]
        return Coupling(*find_links(items, *self._layout, self._response, self._shared, slot))

    def probability(self, shrink: Floats, candidates: slice = slice(None)) -> Floats:
        """x at the last prices, with each buyer's x − ℓ multiplied by its `shrink`."""
        lower = self._lower[candidates]
        x: Floats = self._x[candidates] - lower
        x *= shrink[self._buyer[candidates]]
        x += lower
        return np.minimum(x, 1.0, out=x)
