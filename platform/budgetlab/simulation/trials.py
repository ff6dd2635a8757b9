"""Repeat draw, throttle, observe and estimate for one design."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budgetlab.allocation.propensity import Propensities, propensities
from budgetlab.inference.estimates import Intervals, all_zero, conclude, judge
from budgetlab.inference.fit import Fit, fit_moments
from budgetlab.inference.moments import (
    UNUSED,
    BuyerSums,
    Moments,
    Population,
    Spread,
    divide,
    grouped,
)
from budgetlab.inference.variance import buyer_residuals, throttling_terms, total_variance
from budgetlab.market import Floats, Indices, Ints, Market, group_starts, spend_limit
from budgetlab.simulation import kernels

_BATCH_CELLS = 1 << 19  # trials × items in a batch: this bounds memory
_MOST_IN_BATCH = 4096


class Batch(NamedTuple):
    served: Indices
    bounds: Ints
    throttled: Floats  # (trials,), as are the next two
    spend: Floats
    effect: Floats  # the true one
    utility: Floats  # (1 or trials, candidates)


def draw_utilities(market: Market, trials: int, rng: np.random.Generator) -> Floats:
    """Gamma where the mean is positive, which suits revenue and rare clicks; otherwise normal."""
    mean, sd = market.mean, market.sd
    skewed = (mean > 0) & (sd > 1e-9 * mean)
    utility = np.empty((trials, market.candidates))
    shape = (mean[skewed] / sd[skewed]) ** 2
    utility[:, skewed] = rng.standard_gamma(shape, (trials, len(shape))) * (mean[skewed] / shape)
    utility[:, ~skewed] = rng.normal(mean[~skewed], sd[~skewed], (trials, int((~skewed).sum())))
    return utility


def _running_totals(market: Market, probability: Floats) -> tuple[Floats, Floats]:
    """Each candidate's running total of x within its item, and each item's first two."""
    total = np.concatenate([[0.0], np.cumsum(probability)])
    starts, sizes = market.item_start[:-1], np.diff(market.item_start)
    running = total[1:] - np.repeat(total[starts], sizes)
    leading = np.full((market.items, 2), np.inf)
    for place in range(2):
        leading[sizes > place, place] = running[starts[sizes > place] + place]
    return running, leading


@dataclass(frozen=True)
class Scenario:
    """A design under a throttle. Without `outcomes`, each trial draws its own utilities."""

    market: Market
    probability: Floats
    throttle: str
    outcomes: Floats | None


class Trials:
    """A scenario, laid out for the kernels."""

    def __init__(self, scenario: Scenario, chances: Propensities | None = None) -> None:
        market, x, rule = scenario.market, scenario.probability, scenario.throttle
        self.scenario, self._difference = scenario, market.difference
        self.chances = chances or propensities(
            rule, market.buyer, market.cost, x, self._difference, market.limits
        )
        group, mass, overlap = grouped(market.control, market.treatment)
        columns = (mass, mass * market.mean, overlap, overlap * market.mean)
        self.population = Population(
            *(np.bincount(group, column, UNUSED + 1)[:UNUSED, None] * 1.0 for column in columns)
        )
        centred = market.mean - np.append(self.population.centre, 0.0)[group]
        inverse, plugin = divide(np.ones(1), self.chances.propensity), divide(np.ones(1), x)
        self._cells = np.column_stack(
            [mass * inverse, overlap * inverse, mass * plugin, overlap * plugin, centred, inverse]
        )
        tied = self.chances.covariance.any(axis=(1, 2))
        self._covariance = self.chances.covariance[tied].transpose(1, 2, 0)[..., None]
        self._slot = np.where(tied, np.cumsum(tied) - 1, tied.sum()).astype(np.int32)[market.buyer]
        self._layout = (
            market.item_start,
            *_running_totals(market, x),
            market.buyer,
            group_starts(market.buyer, market.buyers),
            market.cost,
            group,
            spend_limit(market.limits),
            rule == "random",
            rule == "sequential",
        )
        size = market.items + 8 * int(tied.sum())
        size += market.candidates if scenario.outcomes is None else 0
        self.batch_size = int(np.clip(_BATCH_CELLS // max(size, 1), 1, _MOST_IN_BATCH))

    def draw(self, seed: int, number: int, trials: int) -> Batch:
        """Batch `number` of a seed, which no other batch or thread can change."""
        rng = np.random.default_rng([seed, number])
        streams = rng.integers(1 << 62, size=trials)
        outcomes = self.scenario.outcomes
        utility = (
            draw_utilities(self.scenario.market, trials, rng)
            if outcomes is None
            else outcomes[None, :]
        )
        served, bounds, (throttled, spend) = kernels.serve(streams, *self._layout)
        effect = np.broadcast_to(np.einsum("te,e->t", utility, self._difference), trials)
        return Batch(served, bounds, throttled, spend, effect, utility)

    def fit(self, batch: Batch) -> Fit:
        sums = kernels.first_moments(batch.served, batch.bounds, self._cells, batch.utility)
        return fit_moments(self.population, Moments(*sums))

    def intervals(self, batch: Batch, alpha: float) -> Intervals:
        fit, slots = self.fit(batch), self._covariance.shape[2]
        fitted = (np.stack(fit.line), fit.means, self._slot, slots)
        powers, sums = kernels.second_moments(
            batch.served, batch.bounds, self._cells, batch.utility, *fitted
        )
        spread = Spread(powers[0], powers[1], powers[2], powers[3, :3], powers[4, :3])
        throttling = None
        if slots:
            buyers = BuyerSums(*sums[:, :2, :slots])
            line = (fit.line.intercept[:, None], fit.line.slope[:, None], fit.means[0][:, None])
            residuals = buyer_residuals(buyers, *line, buyers.inverse)
            throttling = throttling_terms(residuals, self._covariance).sum(axis=2)
        items = np.array([float(self.scenario.market.items)])
        variance = total_variance(fit, spread, throttling, items)
        return conclude(fit.points, variance, judge(fit, variance, all_zero(spread)), alpha)
