"""Exact chances for one small buyer, from every subset of its candidates.

A subset is a bit mask. Each throttle gives a weight to each subset, such that a candidate's
propensity is the total weight of the subsets that hold it.
"""

import numpy as np

from budgetlab.compiled import kernel
from budgetlab.market import Floats

EXACT_CANDIDATES = 12

# Gauss–Legendre on [0, 1]: k nodes are exact for polynomials up to degree 2k − 1.
_nodes, _weights = np.polynomial.legendre.leggauss((EXACT_CANDIDATES + 1) // 2)
_NODES, _WEIGHTS = (_nodes + 1) / 2, _weights / 2


@kernel
def shuffled_weights(cost: Floats, probability: Floats, budget: float, cap: float) -> Floats:
    """The chance that a subset is a prefix that fits, with a given member last.

    With that member at time t of the shuffle, each other candidate precedes it with chance t·x.
    """
    weight, term = np.zeros(1 << len(cost)), np.empty(1 << len(cost))
    for node in range(len(_NODES)):
        term[0] = _WEIGHTS[node] / _NODES[node]
        for candidate in range(len(cost)):
            earlier, half = _NODES[node] * probability[candidate], 1 << candidate
            for subset in range(half):
                term[half + subset] = term[subset] * earlier
                term[subset] *= 1 - earlier
        for subset in range(1, len(weight)):
            weight[subset] += term[subset]
    spend, count = np.zeros(len(weight)), np.zeros(len(weight))
    for candidate in range(len(cost)):
        half = 1 << candidate
        for subset in range(half):
            spend[half + subset] = spend[subset] + cost[candidate]
            count[half + subset] = count[subset] + 1
            if spend[half + subset] > budget or count[half + subset] > cap:
                weight[half + subset] = 0.0
    return weight


@kernel
def arrival_weights(
    cost: Floats, probability: Floats, budget: float, cap: float, stops: bool
) -> Floats:
    """The chance that a subset is exactly what the throttle keeps."""
    size = 1 << len(cost)
    going, stopped = np.zeros(size), np.zeros(size)
    spend, count = np.zeros(size), np.zeros(size)
    going[0] = 1.0
    for candidate in range(len(cost)):
        half, x = 1 << candidate, probability[candidate]
        for subset in range(half):
            spend[half + subset] = spend[subset] + cost[candidate]
            count[half + subset] = count[subset] + 1
            if spend[half + subset] <= budget and count[half + subset] <= cap:
                going[half + subset] = going[subset] * x
                going[subset] *= 1 - x
            elif stops:
                stopped[subset] += going[subset] * x
                going[subset] *= 1 - x
    for subset in range(size):
        going[subset] += stopped[subset]
    return going


@kernel
def member_totals(weight: Floats, candidates: int) -> Floats:
    """(candidates,): the weight of the subsets that hold each candidate."""
    totals = np.zeros(candidates)
    for candidate in range(candidates):
        for subset in range(len(weight)):
            totals[candidate] += weight[subset] * (subset >> candidate & 1)
    return totals


@kernel
def pair_covariance(
    weight: Floats, orders: float, propensity: Floats, difference: Floats
) -> Floats:
    """(2, 2): Σ d·d′·(P(both kept)/(p·p′) − 1) over pairs of distinct candidates, by sign of d.

    P(both kept) is `orders` times the weight of the subsets that hold both: under a shuffle
    either of the two may be the last.
    """
    covariance = np.zeros((2, 2))
    for second in range(len(propensity)):
        for first in range(second):
            product = difference[first] * difference[second]
            if product == 0 or propensity[first] == 0 or propensity[second] == 0:
                continue
            pair = 1 << first | 1 << second
            both, subset = 0.0, pair
            while subset < len(weight):
                both += weight[subset]
                subset = (subset + 1) | pair
            term = product * (orders * both / propensity[first] / propensity[second] - 1)
            row, column = int(difference[first] < 0), int(difference[second] < 0)
            covariance[row, column] += term
            covariance[column, row] += term
    return covariance
