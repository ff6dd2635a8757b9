"""Repeat draw, throttle, observe and estimate for one design."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budgetlab.allocation.propensity import propensities
from budgetlab.inference.estimates import Intervals, all_zero, conclude, judge
from budgetlab.inference.fit import Fit, fit_moments
from budgetlab.inference.moments import (
    UNUSED,
    Moments,
    Population,
    Spread,
    divide,
    grouped,
)
from budgetlab.inference.variance import total_variance
from budgetlab.market import Floats, Market, group_sums
from budgetlab.simulation.serving import Words, lay_out, serve
from budgetlab.simulation.summing import (
    CENTRED,
    INVERSE,
    OVERLAP,
    PLUGIN_OVERLAP,
    PLUGIN_WEIGHT,
    WEIGHT,
    first_moments,
    second_moments,
)

_BATCH_CELLS = 1 << 21  # trials × items in a batch: this bounds memory
_MOST_IN_BATCH = 4008  # A power of two would put every field of a trial in one line of the cache.


class Batch(NamedTuple):
    served: Words
    utility: Floats  # (1 or trials, cells)
    effect: Floats  # (trials,), as are the rest: the true effect
    drawn: Floats
    throttled: Floats
    spend: Floats


def draw_utilities(market: Market, trials: int, rng: np.random.Generator) -> Floats:
    """Gamma where the mean is positive, which suits revenue and rare clicks; otherwise normal."""
    mean, sd = market.mean, market.sd
    skewed = (mean > 0) & (sd > 1e-9 * mean)
    utility = np.empty((trials, market.candidates))
    shape = (mean[skewed] / sd[skewed]) ** 2
    utility[:, skewed] = rng.standard_gamma(shape, (trials, len(shape))) * (mean[skewed] / shape)
    utility[:, ~skewed] = rng.normal(mean[~skewed], sd[~skewed], (trials, int((~skewed).sum())))
    return utility


@dataclass(frozen=True)
class Scenario:
    """A design under a throttle. Without `outcomes`, each trial draws its own utilities."""

    market: Market
    probability: Floats
    throttle: str
    outcomes: Floats | None


class Trials:
    """A scenario, laid out for the kernels. `candidates` is the candidate in each cell."""

    def __init__(self, scenario: Scenario) -> None:
        market, x = scenario.market, scenario.probability
        self.scenario = scenario
        self.chances = propensities(
            scenario.throttle, market.buyer, market.cost, x, market.difference, market.limits
        )
        group, mass, overlap = grouped(market.control, market.treatment)
        self.population = Population(
            *(
                group_sums(group, weight * factor, UNUSED + 1)[:UNUSED, None]
                for weight in (mass, overlap)
                for factor in (1, market.mean)
            )
        )
        self._overlaps = self.population.overlap[:, 0] > 0
        self.candidates, self.lottery = rows, _ = lay_out(market, x, group)
        self._cells = cells = np.empty((len(rows), 6))
        cells[:, CENTRED] = market.mean[rows] - np.append(self.population.centre, 0.0)[group[rows]]
        cells[:, INVERSE] = divide(np.ones(1), self.chances.propensity[rows])
        for share, by_p, by_x in (
            (mass, WEIGHT, PLUGIN_WEIGHT),
            (overlap, OVERLAP, PLUGIN_OVERLAP),
        ):
            cells[:, by_p], cells[:, by_x] = share[rows] * cells[:, INVERSE], share[rows] / x[rows]
        tied = self.chances.covariance.any(axis=(1, 2))
        self._covariance = self.chances.covariance[tied]
        slot = np.where(tied, np.cumsum(tied) - 1, tied.sum()).astype(np.int32)
        self._slot = np.repeat(slot, np.diff(self.lottery.first_word))
        known = scenario.outcomes
        self._known = None if known is None else self._observe(known[None, :])
        size = market.items + (16 * market.candidates if known is None else 0)
        self.batch_size = int(np.clip(_BATCH_CELLS // size, 1, _MOST_IN_BATCH))

    def _observe(self, utility: Floats) -> tuple[Floats, Floats]:
        return np.einsum("te,e->t", utility, self.scenario.market.difference), utility.take(
            self.candidates, axis=1
        )

    def draw(self, seed: int, number: int, trials: int) -> Batch:
        """Batch `number` of a seed, which no other batch or thread can change."""
        # Once a block this large has been freed, glibc keeps a batch's memory for the next one.
        np.empty(30 << 20, np.uint8)
        market, rule, rng = (
            self.scenario.market,
            self.scenario.throttle,
            np.random.default_rng([seed, number]),
        )
        streams = rng.integers(1 << 62, size=trials)
        effect, utility = self._known or self._observe(draw_utilities(market, trials, rng))
        served, totals = serve(
            streams, market.items, self.lottery, rule == "random", rule == "sequential"
        )
        return Batch(served, utility, np.broadcast_to(effect, trials), *totals)

    def fit(self, batch: Batch) -> Fit:
        sums = first_moments(batch.served, self.lottery, self._cells, batch.utility, self._overlaps)
        return fit_moments(self.population, Moments(*sums))

    def intervals(self, batch: Batch, alpha: float) -> Intervals:
        fit = self.fit(batch)
        fits = np.empty((12, *fit.thin.shape))
        fits[:8], fits[8:] = fit.line, fit.means.reshape(4, 1, -1)
        observed = (batch.served, self.lottery, self._cells, batch.utility, self._overlaps)
        powers, throttling = second_moments(*observed, fits, self._slot, self._covariance)
        spread = Spread(powers[0], powers[1], powers[2], powers[3, :3], powers[4, :3])
        items = np.array([float(self.scenario.market.items)])
        variance = total_variance(fit, spread, throttling if len(self._covariance) else None, items)
        return conclude(fit.points, variance, judge(fit, variance, all_zero(spread)), alpha)
