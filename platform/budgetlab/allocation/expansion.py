"""One buyer's chances under the random throttle, where its spend is close to normal.

A candidate at time t of the shuffle follows each other with chance t·x. With Fₜ the distribution
of that spend over all candidates and D the derivative by the budget, the others leave room for it
with chance Fₜ / (t·x + (1 − t·x)·e^(cD)). That is expanded to D³, with Edgeworth's series for Fₜ,
and integrated over t.
"""

import math

import numpy as np

from budgetlab.allocation.bell import is_bell, power_sums, shape
from budgetlab.compiled import kernel
from budgetlab.market import Floats

_nodes, _weights = np.polynomial.legendre.leggauss(40)
_NODES, _WEIGHTS = (_nodes + 1) / 2, _weights / 2
_REACH = 7.0  # standard deviations beyond which Fₜ is 0 or 1
# The expansion's coefficient of (cD)ᵏ·(t·x)ᵐ is at [k, m].
_SERIES = np.array([[6, 0, 0, 0], [-6, 6, 0, 0], [3, -9, 6, 0], [-1, 7, -12, 6]]) / 6
_TERMS = len(_SERIES)


@kernel
def stays_bell(cost: Floats, x: Floats, budget: float, step: float) -> bool:
    """Whether spend is close to normal over the times at which the budget runs out."""
    mean = (cost * x).sum()
    crossing = min(budget / mean, 1.0)
    late = min(crossing + 3 * math.sqrt(crossing * (cost * cost * x).sum()) / mean, 1.0)
    return is_bell(cost, crossing * x, step) and (late == crossing or is_bell(cost, late * x, step))


@kernel
def _derivatives(sums: Floats, t: float, budget: float, step: float, out: Floats) -> None:
    """Fₜ at the budget, and its derivatives. Between a lattice's points, Sheppard's correction."""
    mean, spread, skew, kurtosis = shape(sums, t, step * step / 12)
    z = (budget - mean) / spread
    normal = np.empty(len(out) + 6)  # Φ and its derivatives
    normal[0] = math.erfc(-z / math.sqrt(2)) / 2
    normal[1] = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    for k in range(2, len(normal)):
        normal[k] = -z * normal[k - 1] - (k - 2) * normal[k - 2]
    for k in range(len(out)):
        bent = kurtosis / 24 * normal[k + 4] + skew * skew / 72 * normal[k + 6]
        out[k] = (normal[k] - skew / 6 * normal[k + 3] + bent) / spread**k


@kernel
def _uncertain_times(sums: Floats, budget: float) -> tuple[float, float]:
    """The roots of (budget − mean)² = reach²·variance, within the shuffle."""
    square = sums[1, 1] ** 2 + _REACH**2 * sums[2, 2]
    middle = (budget * sums[1, 1] + _REACH**2 * sums[2, 1] / 2) / square
    half = math.sqrt(max(middle * middle - budget * budget / square, 0.0))
    return (min(middle - half, 1.0), min(middle + half, 1.0)) if half > 0 else (1.0, 1.0)


@kernel
def _summed_series(sums: Floats, t: float) -> Floats:
    """The coefficient of each Dᵏ, added up over candidates with the weights behind `sums`."""
    series = np.zeros(_TERMS)
    for k in range(_TERMS):
        for m in range(k + 1):
            series[k] += _SERIES[k, m] * t**m * sums[k, m]
    return series


@kernel
def expanded_chances(
    cost: Floats, x: Floats, difference: Floats, budget: float, step: float
) -> tuple[Floats, Floats]:
    """P(kept | drawn), and the (2, 2) covariance that throttling adds."""
    sums = power_sums(cost, x, np.ones(len(cost)))
    first, last = _uncertain_times(sums, budget)
    times, curve = first + (last - first) * _NODES, np.empty((len(_NODES), _TERMS + 1))
    integrals = np.zeros((_TERMS, _TERMS))
    integrals[0, 0] = first
    for node, t in enumerate(times):
        _derivatives(sums, t, budget, step, curve[node])
        for k in range(_TERMS + 1):
            curve[node, k] *= (last - first) * _WEIGHTS[node]
        for k in range(_TERMS):
            for m in range(k + 1):
                integrals[k, m] += _SERIES[k, m] * t**m * curve[node, k]

    chances, sides = np.empty(len(cost)), np.zeros((2, len(cost)))
    totals, squares = np.zeros(2), np.zeros(2)
    for e in range(len(cost)):
        chance = 0.0
        for k in range(_TERMS - 1, -1, -1):
            term = 0.0
            for m in range(k, -1, -1):
                term = term * x[e] + integrals[k, m]
            chance = chance * cost[e] + term
        chances[e], side = min(chance, 1.0), int(difference[e] < 0)
        sides[side, e] = difference[e] / chances[e]
        totals[side] += difference[e]
        squares[side] += difference[e] ** 2

    # Two are both kept if the later is, at time t with density 2t: their expansions multiply.
    gained, lost = power_sums(cost, x, sides[0]), power_sums(cost, x, sides[1])
    covariance = np.empty((2, 2))
    for row, column in ((0, 0), (0, 1), (1, 1)):
        left, right = lost if row else gained, lost if column else gained
        both = first * first * left[0, 0] * right[0, 0]
        for node, t in enumerate(times):
            earlier, later = _summed_series(left, t), _summed_series(right, t)
            for k in range(_TERMS):
                for m in range(min(_TERMS, _TERMS + 1 - k)):
                    both += 2 * t * earlier[k] * later[m] * curve[node, k + m]
        pairs = totals[row] * totals[column]
        distinct = 1 - squares[row] / pairs if row == column and pairs else 1.0
        covariance[row, column] = covariance[column, row] = (both - pairs) * distinct
    return chances, covariance
