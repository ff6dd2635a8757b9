"""Damped, projected Newton ascent on the buyers' prices, to a certified duality gap.

The solver sees the items only through per-buyer sums, so they may sit here or on a cluster.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from budgetlab.compiled import kernel
from budgetlab.design.problem import Problem, Solution
from budgetlab.design.rows import CURVATURE, OBJECTIVE, SLOPE, Rows
from budgetlab.errors import BudgetlabError
from budgetlab.market import Floats, Indices

TARGET_GAP = 1e-7
MAX_PASSES = 2000
_NOISE = 1e-12  # relative rounding error of a sum over the items
_MAX_CG_STEPS = 200


class Items(Protocol):
    def least_usage(self) -> Floats: ...
    def evaluate(self, prices: Floats) -> Floats: ...
    def coupling(self, slot: Indices) -> Callable[[Floats], Floats]: ...


@dataclass(frozen=True)
class Certificate:
    prices: Floats  # (buyers, 2)
    shrink: Floats  # (buyers,): multiplying x − ℓ by it makes the design feasible
    gap: float
    passes: int


@kernel
def _bounds(
    sums: Floats, prices: Floats, limits: Floats, least: Floats
) -> tuple[float, float, Floats]:
    """The dual's value, an upper bound on the shrunk design's objective, and the shrink factors."""
    dual = primal = 0.0
    shrink = np.ones(len(limits))
    for j in range(len(limits)):
        dual += sums[j, OBJECTIVE]
        primal += sums[j, OBJECTIVE]
        for k in range(2):
            if prices[j, k] > 0:
                dual += prices[j, k] * (sums[j, k] - limits[j, k])
            if sums[j, k] > limits[j, k] * (1 + _NOISE):
                share = (limits[j, k] - least[j, k]) / (sums[j, k] - least[j, k])
                shrink[j] = min(shrink[j], share)
        if shrink[j] < 1:
            primal += sums[j, SLOPE] * (1 - shrink[j]) / shrink[j]
    return dual, primal, shrink


@kernel
def _newton_system(
    sums: Floats, prices: Floats, limits: Floats, caution: Floats
) -> tuple[Indices, Floats, Floats, Floats, Floats]:
    """Slots, blocks, their inverses and gradient of the prices that move freely; others' steps.

    A price's damping is proportional to its gradient, so it bounds the step where the dual is
    flat and vanishes at the solution. A price that a step would take below 0 goes straight there.
    """
    slot = np.full(len(limits), -1, np.int32)
    block, inverse = np.empty((len(limits), 3)), np.empty((len(limits), 3))
    gradient, step = np.empty((len(limits), 2)), np.zeros((len(limits), 2))
    used = 0
    for j in range(len(limits)):
        free = 0
        for k in range(2):
            excess = sums[j, k] - limits[j, k]
            gradient[used, k], block[used, 2 * k], inverse[used, 2 * k] = 0.0, 0.0, 0.0
            if prices[j, k] == 0 and excess <= _NOISE * limits[j, k]:
                continue
            typical_price = sums[j, OBJECTIVE] / sums[j, k]
            damping = caution[j, k] * (abs(excess) + _NOISE * limits[j, k]) / typical_price
            diagonal = sums[j, CURVATURE + 2 * k] * (1 + 1e-10) + damping
            if excess < 0 and not prices[j, k] * diagonal + excess > 0:
                step[j, k] = -prices[j, k]
            else:
                gradient[used, k], block[used, 2 * k] = excess, diagonal
                inverse[used, 2 * k] = 1 / diagonal
                free += 1
        block[used, 1] = inverse[used, 1] = 0.0
        if free == 2:
            block[used, 1] = sums[j, CURVATURE + 1]
            determinant = block[used, 0] * block[used, 2] - block[used, 1] ** 2
            inverse[used, 0] = block[used, 2] / determinant
            inverse[used, 1] = -block[used, 1] / determinant
            inverse[used, 2] = block[used, 0] / determinant
        if free:
            slot[j] = used
            used += 1
    return slot, block[:used], inverse[:used], gradient[:used], step


@kernel
def _block_product(block: Floats, vector: Floats) -> Floats:
    product = np.empty_like(vector)
    for j in range(len(vector)):
        product[j, 0] = block[j, 0] * vector[j, 0] + block[j, 1] * vector[j, 1]
        product[j, 1] = block[j, 1] * vector[j, 0] + block[j, 2] * vector[j, 1]
    return product


@kernel
def _inner(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j, 0] * right[j, 0] + left[j, 1] * right[j, 1]
    return total


@kernel
def _cg_step(
    block: Floats,
    inverse: Floats,
    product: Floats,
    solution: Floats,
    residual: Floats,
    direction: Floats,
    size: float,
) -> float:
    product += _block_product(block, direction)
    curvature = _inner(direction, product)
    if not curvature > 0:
        return 0.0
    solution += size / curvature * direction
    residual -= size / curvature * product
    preconditioned = _block_product(inverse, residual)
    new_size = _inner(residual, preconditioned)
    direction *= new_size / size
    direction += preconditioned
    return new_size


def _newton_step(
    items: Items, sums: Floats, prices: Floats, limits: Floats, caution: Floats, accuracy: float
) -> Floats:
    """Solve the Newton system by conjugate gradients, preconditioned by each buyer's block."""
    slot, block, inverse, residual, step = _newton_system(sums, prices, limits, caution)
    coupling = items.coupling(slot)
    solution, direction = np.zeros_like(residual), _block_product(inverse, residual)
    size = first_size = _inner(residual, direction)
    for _ in range(_MAX_CG_STEPS):
        if size <= accuracy**2 * first_size:
            break
        size = _cg_step(block, inverse, coupling(direction), solution, residual, direction, size)
    step[slot >= 0] += solution
    return step


@kernel
def _adapt_caution(caution: Floats, before: Floats, after: Floats, limits: Floats) -> None:
    """Damp a price that overshot, and free one that barely helped."""
    for j in range(len(limits)):
        for k in range(2):
            old, new = before[j, k] - limits[j, k], after[j, k] - limits[j, k]
            if old * new < 0 and abs(new) > 0.5 * abs(old):
                caution[j, k] = min(caution[j, k] * 8, 1e12)
            elif old * new > 0 and abs(new) > 0.2 * abs(old):
                caution[j, k] = max(caution[j, k] / 4, 1e-6)


def find_prices(items: Items, limits: Floats, start: Floats | None = None) -> Certificate:
    """Prices whose design is within TARGET_GAP of the optimum. `items` is left at them."""
    least = items.least_usage()
    limits = np.maximum(limits, least)  # ℓ may pass a limit by rounding.
    prices = np.zeros_like(limits) if start is None else start
    caution = np.ones_like(limits)
    sums = items.evaluate(prices)
    dual, primal, shrink = _bounds(sums, prices, limits, least)
    passes = 1
    while not primal - dual <= TARGET_GAP * dual:
        gap = (primal - dual) / dual if dual > 0 else np.inf
        step = _newton_step(items, sums, prices, limits, caution, min(0.1, gap**0.5))
        while True:
            if passes >= MAX_PASSES or not np.isfinite(step).all():
                raise BudgetlabError(
                    f"The dual solver did not converge: its relative gap is {gap:.2g} after "
                    f"{passes} passes. Nothing was stored.\nLook for extreme values of cost, "
                    "mean and sd, or try --solver cvxpy."
                )
            trial_prices = np.maximum(prices + step, 0.0)
            trial_sums = items.evaluate(trial_prices)
            passes += 1
            trial_dual, primal, shrink = _bounds(trial_sums, trial_prices, limits, least)
            _adapt_caution(caution, sums, trial_sums, limits)
            if trial_dual >= dual - _NOISE * abs(dual):
                break
            step *= 0.3
        prices, sums, dual = trial_prices, trial_sums, trial_dual
    return Certificate(prices, shrink, max(primal - dual, 0.0) / dual if dual else 0.0, passes)


def solve_dual(problem: Problem) -> Solution:
    rows = Rows(problem)
    found = find_prices(rows, problem.limits)
    return Solution(rows.probability(found.shrink), found.prices, found.gap)
