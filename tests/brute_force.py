"""The throttles by brute force, written apart from the product's code."""

import itertools
import math

import numpy as np

from budgetlab.allocation.propensity import propensities


def keep(rule, order, cost, budget, cap):
    kept = []
    for candidate in order:
        spend = sum(cost[k] for k in kept) + cost[candidate]
        if spend <= budget * (1 + 1e-9) and len(kept) + 1 <= cap:
            kept.append(candidate)
        elif rule != "skip":
            break
    return kept


def enumerate_kept(rule, cost, x, budget, cap):
    """Every draw and order, as (outcomes,) chances and (outcomes, candidates) kept flags."""
    chances, flags = [], []
    for drawn in itertools.product([False, True], repeat=len(cost)):
        chance = math.prod(p if hit else 1 - p for p, hit in zip(x, drawn, strict=True))
        members = np.flatnonzero(drawn).tolist()
        orders = list(itertools.permutations(members)) if rule == "random" else [members]
        for order in orders:
            kept = keep(rule, order, cost, budget, cap)
            chances.append(chance / len(orders))
            flags.append([candidate in kept for candidate in range(len(cost))])
    return np.array(chances), np.array(flags, float)


def excess_covariance(chances, flags, difference):
    """The covariance of the two sums of d/p, less what independent draws would give."""
    p = chances @ flags
    sides = np.array([np.maximum(difference, 0), np.minimum(difference, 0)]).T
    terms = np.divide(sides, p[:, None], out=np.zeros_like(sides), where=p[:, None] > 0)
    sums = flags @ terms
    centred = sums - chances @ sums
    return centred.T * chances @ centred - np.diag(p * (1 - p) @ terms**2)


def one_buyer(rule, cost, x, budget, cap=math.inf, difference=None):
    cost, x = np.array(cost, float), np.array(x, float)
    difference = np.ones(len(cost)) if difference is None else np.array(difference, float)
    buyer, limits = np.zeros(len(cost), np.int32), np.array([[budget, cap]], float)
    return propensities(rule, buyer, cost, x, difference, limits)
