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


def arrival_chances(rule, cost, x, budget, cap=None):
    """Exact for whole costs, from the chance of each count of items and each spend."""
    mass, chances = np.zeros((1 if cap is None else cap + 1, budget + 1)), []
    mass[0, 0] = 1
    below, above = (slice(None), slice(None)) if cap is None else (slice(cap), slice(1, None))
    for c, chance in zip(cost, x, strict=True):
        fitting = mass[below, : max(budget + 1 - c, 0)]
        chances.append(fitting.sum())
        moved = chance * fitting
        drawn = fitting if rule == "skip" else mass
        drawn *= 1 - chance
        mass[above, c:] += moved
    return np.array(chances)


def shuffled_chance(cost, x, budget, own):
    """Exact for whole costs: that a candidate fits at time t of the shuffle, averaged over t."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    t, room = (nodes[:, None] + 1) / 2, budget + 1 - cost[own]
    mass = np.tile(np.eye(1, room), (len(t), 1))
    for c, chance in zip(np.delete(cost, own), np.delete(x, own), strict=True):
        moved = t * chance * mass[:, : max(room - c, 0)]
        mass *= 1 - t * chance
        mass[:, c:] += moved
    return weights / 2 @ mass.sum(axis=1)
