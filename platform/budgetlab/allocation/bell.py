"""When a sum of independently drawn costs is close to normal, and its shape when it is."""

import math

import numpy as np

from budgetlab.compiled import inlined, kernel, summing_kernel
from budgetlab.market import Floats

LARGEST_COST = 0.45  # in standard deviations of the sum
_FINEST_STEP = 1e-4  # of the largest cost; a finer lattice is as good as none
_FREQUENCIES = 380  # in steps of half a radian for a typical cost: ripples down to 1/30 of it
_DAMPING = 5.0  # A ripple in the sum's density is at most e to the minus this.


@kernel
def lattice_step(cost: Floats, budget: float) -> float:
    """The largest number of which every cost that can be paid is a multiple, or 0."""
    largest = 0.0
    for c in cost:
        largest = max(largest, c if c <= budget else 0.0)
    step, rounding = largest, 0.1 * _FINEST_STEP * largest
    for c in cost:
        if 0 < c <= budget and abs(c - np.rint(c / step) * step) > 1e-11 * c:
            rest = c
            while rest > rounding:  # Euclid
                step, rest = rest, abs(step - np.rint(step / rest) * rest)
            step = largest / np.rint(largest / step)
            if step < _FINEST_STEP * largest or abs(c - np.rint(c / step) * step) > 1e-11 * c:
                return 0.0
    return step


@summing_kernel
def _is_smooth(cost: Floats, variance: Floats, typical: float, step: float) -> bool:
    """Costs that nearly share a lattice give the sum ripples, which no cumulant shows.

    At frequency ω its characteristic function is at most exp(−Σ x(1 − x)(1 − cos ωc)).
    """
    turn = np.cos(cost * (0.5 / typical))
    before, now = np.ones(len(cost)), turn.copy()
    total = variance.sum()
    most = (1 - 1 / 32) * total - _DAMPING  # A peak between two frequencies is 1/32 higher at most.
    last = min(_FREQUENCIES, 2 * math.pi * typical / step + 1) if step > 0 else _FREQUENCIES
    for frequency in range(2, int(last) + 1):
        agreement = 0.0
        for e in range(len(cost)):
            before[e], now[e] = now[e], 2 * turn[e] * now[e] - before[e]
            agreement += variance[e] * now[e]
        if frequency >= 4 and agreement > most:
            return False
    return bool(most > 0)


@kernel
def is_bell(cost: Floats, x: Floats, step: float) -> bool:
    """Whether four cumulants describe the sum. `step` is the costs' `lattice_step`."""
    variance = x * (1 - x) * (cost > 0)
    spread = math.sqrt((variance * cost * cost).sum())
    if spread == 0 or cost.max() > LARGEST_COST * spread:
        return False
    return _is_smooth(cost, variance, spread / math.sqrt(variance.sum()), step)


@summing_kernel
def power_sums(cost: Floats, x: Floats, weight: Floats) -> Floats:
    """(5, 5): Σ weight·cᵏ·xᵐ at [k, m], for m ≤ k."""
    sums = np.zeros((5, 5))
    for e in range(len(cost)):
        term = weight[e]
        for k in range(5):
            raised = term
            for m in range(k + 1):
                sums[k, m] += raised
                raised *= x[e]
            term *= cost[e]
    return sums


@inlined
def shape(sums: Floats, t: float, blur: float) -> tuple[float, float, float, float]:
    """Mean, spread, skew and excess kurtosis when each chance is t·x, less a variance `blur`."""
    variance = t * (sums[2, 1] - t * sums[2, 2]) - blur
    third = t * (sums[3, 1] - t * (3 * sums[3, 2] - 2 * t * sums[3, 3]))
    fourth = t * (sums[4, 1] - t * (7 * sums[4, 2] - t * (12 * sums[4, 3] - 6 * t * sums[4, 4])))
    spread = math.sqrt(variance)
    return t * sums[1, 1], spread, third / (variance * spread), fourth / (variance * variance)


@kernel
def bell_quantiles(cost: Floats, x: Floats, scores: Floats, blur: float) -> Floats:
    """The sum's quantiles at ascending normal scores, by Cornish and Fisher's expansion."""
    mean, spread, skew, kurtosis = shape(power_sums(cost, x, np.ones(len(cost))), 1.0, blur)
    quantiles, last = np.empty(len(scores)), 0.0
    for k, z in enumerate(scores):
        bent = skew * (z * z - 1) / 6 + kurtosis * z * (z * z - 3) / 24
        last = max(mean + spread * (z + bent - skew * skew * z * (2 * z * z - 5) / 36), last)
        quantiles[k] = last
    return quantiles
