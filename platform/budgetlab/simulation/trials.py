"""Repeat draw, throttle, observe and estimate for one design."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from budgetlab.allocation.propensity import propensities
from budgetlab.inference.estimates import Intervals, Measurement, all_zero, judge
from budgetlab.inference.fit import Fit, fit_moments, shifted
from budgetlab.inference.moments import TWINS, Moments, Powers, Spread, divide, grouped
from budgetlab.inference.sample import Candidates, Replays
from budgetlab.inference.traffic import (
    Budgets,
    ItemMoments,
    coefficients,
    over_whole_replays,
    population_of,
    replayed,
    tally,
    with_crowding,
    with_misfits,
)
from budgetlab.inference.unseen import unseen_terms
from budgetlab.inference.variance import Sources, total_uncertainty
from budgetlab.market import Floats, Market
from budgetlab.simulation.serving import Words, lay_out, serve
from budgetlab.simulation.summing import (
    CENTRED,
    COLUMNS,
    COST,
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
    replays: Replays | None = None


def _offset_of(values: Floats) -> float:
    """The value nearest to zero, if it exceeds their range and so would cost sums digits."""
    nearest = float(np.clip(0, values.min(), values.max())) if len(values) else 0.0
    return nearest if nearest and abs(nearest) > np.ptp(values) else 0.0


class Trials:
    """A scenario, laid out for the kernels. `candidates` is the candidate in each cell."""

    def __init__(self, scenario: Scenario) -> None:
        market, x = scenario.market, scenario.probability
        self.scenario = scenario
        self.chances = propensities(
            scenario.throttle, market.buyer, market.cost, x, market.difference, market.limits
        )
        group, mass, overlap = grouped(market.control, market.treatment)
        self._candidates = every = Candidates.of(market)
        self._budgets = Budgets.of(every.usage(market.buyers), market.limits, market.items)
        self.population = population_of(tally(every, slice(None), 0 * every.item, 1, self._budgets))
        if scenario.replays is not None:
            self._replicates = replayed(scenario.replays, np.zeros(market.buyers, np.int64))
        self._overlaps = self.population.overlap[:, 0] > 0
        self.candidates, self.lottery = rows, _ = lay_out(market, x, group)
        self._cells = cells = np.empty((len(rows), len(COLUMNS)))
        cells[:, COST] = every.cost[rows]
        cells[:, CENTRED] = (
            market.prediction[rows] - np.append(self.population.centre, 0.0)[group[rows]]
        )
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
        self._offset = 0.0 if known is None else _offset_of(known[rows])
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
        utility = batch.utility - self._offset if self._offset else batch.utility
        sums = first_moments(batch.served, self.lottery, self._cells, utility, self._overlaps)
        return shifted(fit_moments(self.population, Moments(*sums)), self._offset)

    @cached_property
    def _items(self) -> ItemMoments:
        every, items = self._candidates, self.scenario.market.items
        return ItemMoments(tally(every, slice(None), every.item, items, self._budgets))

    def _traffic(self, fit: Fit) -> list[Powers]:
        known, replays = coefficients(fit), self.scenario.replays
        if replays is not None:
            return [over_whole_replays(known, self._replicates, replays.replicates)]
        if self._budgets.stopped is None:
            return [self._items.powers(known)]
        crowding = self._items.powers(with_crowding(known, self.population, fit.points))
        return [self._items.powers(known), with_misfits(crowding)]

    def intervals(self, batch: Batch, alpha: float) -> Intervals:
        fit = self.fit(batch)
        fits = np.empty((12, *fit.thin.shape))
        fits[:8], fits[8:] = fit.line, fit.means.reshape(4, 1, -1)
        observed = (batch.served, self.lottery, self._cells, batch.utility, self._overlaps)
        sums, throttling = second_moments(*observed, fits, self._slot, self._covariance)
        second, higher, by_arm = np.split(sums, [3, 5])
        arms = by_arm[:, :TWINS].reshape(2, 2, TWINS, -1).swapaxes(1, 2)
        spread = Spread(Powers(*second, *higher[:, :TWINS]), *arms)
        sources = Sources(
            spread,
            throttling if len(self._covariance) else None,
            self._traffic(fit),
            unseen_terms(fit),
        )
        uncertainty = total_uncertainty(fit, sources, self.scenario.market.items)
        status = judge(fit, uncertainty, all_zero(spread))
        return Measurement(fit, fit.points, uncertainty, status).intervals(alpha)
