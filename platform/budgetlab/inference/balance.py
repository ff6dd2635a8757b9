"""Sample-ratio tests for unequal probabilities. They err on the side of no alarm."""

from typing import NamedTuple

import numpy as np

from budgetlab.inference.moments import ARMS, GAINED, LOST, UNUSED, divide, grouped
from budgetlab.market import Flags, Floats, Ints, Market

LEVEL = 0.001
MOST_UNREACHABLE = 0.05  # of the stake, above which a run has no verdict
_BLIND = 0.001


def unobservable(x: Floats, p: Floats) -> Flags:
    """A candidate that the throttle hardly ever keeps is as good as unreachable."""
    return p <= _BLIND * x


class DrawSums(NamedTuple):
    """(3,): sums over each group's candidates, which add up over parts."""

    expected: Floats  # the number drawn that the design expects, and its variance
    variance: Floats
    drawn: Floats
    stake: Floats  # Σ b·√(μ² + σ²), or without predictions Σ b·√(c² + c̄²)
    blind_stake: Floats  # the same over candidates that cannot be observed, and their number
    blind: Floats

    @classmethod
    def unflattened(cls, stored: list[float] | None) -> "DrawSums":
        return cls(*np.reshape(stored or [], (-1, UNUSED)))

    @property
    def blind_share(self) -> float:
        """Of the two arms' stake."""
        return float(divide(self.blind_stake[ARMS].sum(), self.stake[ARMS].sum()))


def draw_sums(
    market: Market, x: Floats, p: Floats, drawn: Flags, mean_cost: float | None = None
) -> Floats:
    """A part is told the whole market's `mean_cost`."""
    group, stake, _ = grouped(market.control, market.treatment)
    if market.has_mean:
        stake *= np.hypot(market.mean, market.sd)
    else:
        typical = float(divide(*np.array(market.used_cost()))) if mean_cost is None else mean_cost
        stake *= np.hypot(market.listed_cost, typical or 1)
    blind, item = unobservable(x, p), market.item
    sums = np.zeros((len(DrawSums._fields), UNUSED))
    for g in range(UNUSED):
        own = group == g
        chance = np.minimum(np.bincount(item, x * own), 1)  # An item is drawn at most once.
        sums[:3, g] = chance.sum(), chance @ (1 - chance), np.count_nonzero(drawn & own)
    sums[3] = np.bincount(group, stake, UNUSED)[:UNUSED]
    sums[4:] = [np.bincount(group[blind], each, UNUSED)[:UNUSED] for each in (stake[blind], None)]
    return sums


def drawn_p_value(sums: DrawSums) -> float:
    """Bennett's inequality for each group's count, which is a sum of independent items."""
    gap, variance = np.maximum(np.abs(sums.drawn - sums.expected) - 1e-6, 0), sums.variance + 1e-12
    exponent = (variance + gap) * np.log1p(gap / variance) - gap
    return float(min(2 * len(gap) * np.exp(-exponent.max()), 1))


def possible_chances(market: Market, position: Ints, p: Floats) -> Floats:
    """For a log from elsewhere: 0 for a candidate that surely had no chance, and otherwise 1.

    An item that was certain to go to its logged buyer left nothing for its other candidates.
    """
    item, certain = market.item, np.zeros(market.items, bool)
    certain[item[position[p >= 1 - _BLIND]]] = True
    possible = market.reachable & ~certain[item]
    possible[position] = True
    return possible.astype(np.float64)


def logged_p_value(served: Floats, logged: Floats) -> float:
    """Whether rows are missing from one arm more than chance allows, by Fisher's exact test."""
    arms = [GAINED, LOST]
    if (logged == served).all():
        return 1.0
    from scipy.stats import fisher_exact

    return float(fisher_exact(np.array([logged[arms], (served - logged)[arms]], np.int64)).pvalue)


class WeightSums(NamedTuple):
    """(2, buyers): for a log from elsewhere, sums over candidates with d > 0 and with d < 0."""

    mass: Floats  # Σ |d| over all that are reachable
    cost_squares: Floats  # Σ c² over all that a policy uses, and Σ c and their number
    cost: Floats
    candidates: Floats
    weight: Floats  # Σ |d|/p over the log's rows; then its variance, and their Σ c, Σ p and number
    weight_variance: Floats
    spend: Floats
    chance: Floats
    rows: Floats


def weight_sums(market: Market, position: Ints, p: Floats) -> Floats:
    used = market.reachable & (market.control + market.treatment > 0)
    whole = [market.per_buyer(used * market.cost**power) for power in (2, 1, 0)]
    sums = np.zeros((len(WeightSums._fields), 2, market.buyers))
    for side, sign in ((GAINED, 1), (LOST, -1)):
        mass = np.maximum(sign * market.difference, 0)
        weight = mass[position] / p
        terms = (weight, weight**2 * (1 - p), market.cost[position], p, np.ones(len(p)))
        logged = [
            np.bincount(market.buyer[position], t * (weight > 0), market.buyers) for t in terms
        ]
        sums[:, side] = [market.per_buyer(mass * used), *whole, *logged]
    return sums


def weights_p_value(sums: WeightSums, heaviest: float, limits: Floats) -> float:
    """Whether each arm's Σ |d|/p is as far from its Σ |d| as chance would rarely take it.

    Two things are added to the variance of independent draws. Rows that are absent are taken to be
    as heavy as any, since a log cannot show the weights that it missed. And where a limit may bind,
    the noise in a buyer's spend displaces weight, at that arm's weight per unit of spend.
    """
    by_spend = sums.cost_squares / 4 * divide(sums.weight, sums.spend) ** 2
    by_spend = np.where(sums.rows == 0, sums.mass**2, by_spend) * (sums.cost > limits[:, 0])
    by_count = (
        sums.candidates / 4 * divide(sums.weight, sums.rows) ** 2 * (sums.candidates > limits[:, 1])
    )
    displaced = np.minimum(by_spend + by_count, sums.mass**2)
    rows, gap = sums.rows.sum(axis=1), (sums.mass - sums.weight).sum(axis=1)
    # An arm with no rows at all is judged by its size alone, at the chance that the other leaves.
    left = 1 - divide(sums.chance.sum(axis=1), rows)[::-1]
    lone = np.maximum(heaviest, divide(np.ones(1), left * (rows == 0) * (left > 1e-9), 1.0))
    variance = (sums.weight_variance + displaced).sum(axis=1) * (rows > 0)
    variance = np.where(rows > 0, variance + np.abs(gap) * heaviest, np.abs(gap) * lone / 2)
    return float(min(4 * np.exp(-divide(gap**2, 2 * variance).max()), 1))
