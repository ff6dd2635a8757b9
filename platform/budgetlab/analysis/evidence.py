"""The sums that the health checks judge, from plain arrays. They add up over parts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budgetlab.inference.balance import DrawSums, WeightSums
from budgetlab.inference.moments import SHARED, UNUSED, grouped
from budgetlab.market import Flags, Floats, Indices, Ints, Market, group_sums


def _by_group(group: Indices, terms: Floats | Flags) -> Floats:
    return group_sums(group, terms, UNUSED + 1)[:UNUSED]


class Coverage(NamedTuple):
    """(3,): numbers of served items, by group."""

    served: Floats
    logged: Floats  # that have an impression row
    served_so_far: Floats  # up to the last such row


class Weights(NamedTuple):
    """(3,): sums over each group's observations, with w = b/p."""

    rows: Floats
    total: Floats
    squares: Floats
    heaviest: list[float]  # each part's, where the policies differ


class Misses(NamedTuple):
    """(3,): how each group's utility compares with its prediction."""

    predicted: Floats  # Σ w·μ
    seen: Floats  # Σ w·u
    squares: Floats  # Σ w²(u − μ)²


class Usage(NamedTuple):
    """(buyers,): what the log shows."""

    spend: Floats  # by the candidates' costs
    served: Floats
    own_cost: Floats | None  # by its own cost column


class Strays(NamedTuple):
    """Rows of one feed, overlaps apart."""

    events: bool
    rows: int
    unknown: int
    misdelivered: int


@dataclass(frozen=True)
class Origin:
    """How a run came about, which decides what can be known and what can be done."""

    source: str = "assign"  # or live, or log for a log from elsewhere
    method: str | None = None  # its design's
    missing_zero: bool = False


@dataclass(frozen=True, kw_only=True)
class Evidence:
    origin: Origin
    limits: Floats
    draws: DrawSums
    coverage: Coverage
    weights: Weights
    usage: Usage
    has_mean: bool
    misses: Misses | None  # None without a prediction or a utility
    missing: int = 0  # served items with no impression row; from elsewhere, those with an event
    unlogged: int = 0  # from elsewhere: items with no impression row, served or not
    feeds: tuple[Strays, ...] = ()
    outside: WeightSums | None = None  # for a log from elsewhere


def coverage_of(market: Market, served: Ints, logged: Flags) -> Coverage:
    """`served` are the candidates' positions, ascending."""
    group, *_ = grouped(market.control[served], market.treatment[served])
    reached = np.flatnonzero(logged).max(initial=-1) + 1
    return Coverage(
        _by_group(group, np.ones(len(group))),
        _by_group(group, logged),
        _by_group(group[:reached], np.ones(reached)),
    )


def weights_of(control: Floats, treatment: Floats, propensity: Floats) -> Weights:
    group, mass, _ = grouped(control, treatment)
    weight = mass / propensity
    rows, total, squares = (_by_group(group, terms) for terms in (weight > 0, weight, weight**2))
    return Weights(rows, total, squares, [float(weight.max(initial=0, where=group < SHARED))])


def misses_of(
    control: Floats, treatment: Floats, propensity: Floats, mean: Floats, utility: Floats
) -> Misses:
    """NaN where a utility is."""
    group, mass, _ = grouped(control, treatment)
    predicted, seen = mass / propensity * mean, mass / propensity * utility
    return Misses(*(_by_group(group, t) for t in (predicted, seen, (seen - predicted) ** 2)))


def usage_of(market: Market, shown: Ints, own_cost: Floats | None = None) -> Usage:
    """`shown` are the positions of the distinct candidates that have a row."""
    buyer = market.buyer[shown]
    return Usage(
        group_sums(buyer, market.cost[shown], market.buyers),
        group_sums(buyer, np.ones(len(buyer)), market.buyers),
        None if own_cost is None else group_sums(buyer, own_cost, market.buyers),
    )
