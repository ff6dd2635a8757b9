"""Measure a run's metrics: three passes over its parts, and the arithmetic between them.

The same code serves a market in the database, one in Parquet parts, and a run held in memory.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from budgetlab.errors import require
from budgetlab.inference.estimates import Lack, Measurement, Status, all_zero, judge
from budgetlab.inference.fit import Fit, Points, fit_moments, identical, shifted
from budgetlab.inference.grouping import Keyed
from budgetlab.inference.moments import SHARED, BuyerSums, Moments, Powers, Terms, divide
from budgetlab.inference.passes import (
    Fitted,
    Fitting,
    Spreading,
    Spreads,
    Survey,
    Surveying,
    Target,
)
from budgetlab.inference.pieces import Scope
from budgetlab.inference.ratios import (
    Gradients,
    ratio_lacks,
    ratio_points,
    ratio_residuals,
    ratio_uncertainty,
    twin_ratio_terms,
)
from budgetlab.inference.sample import COST, Metric, Replays, Sample, Slices, Sum
from budgetlab.inference.tails import tails_of
from budgetlab.inference.traffic import (
    FEWEST_PERIODS,
    Budgets,
    Deviations,
    coefficients,
    over_items,
    over_periods,
    over_replays,
    over_whole_replays,
    population_of,
    replayed,
    with_crowding,
    with_misfits,
)
from budgetlab.inference.unseen import unseen_terms
from budgetlab.inference.variance import (
    Sources,
    buyer_residuals,
    throttling_terms,
    total_uncertainty,
)
from budgetlab.market import Floats, Ints, group_sums

Returned = TypeVar("Returned")
Pair = tuple[Sum, Sum | None]
_BINDING = 0.9  # of a limit


class Parts(Protocol):
    def map(self, task: Callable[[Sample], Returned]) -> Iterator[Returned]: ...
    def total(self, task: Callable[[Sample], Returned]) -> Returned: ...


@dataclass(frozen=True)
class Held:
    """A single part, in this process."""

    sample: Sample

    def map(self, task: Callable[[Sample], Returned]) -> Iterator[Returned]:
        yield task(self.sample)

    def total(self, task: Callable[[Sample], Returned]) -> Returned:
        return task(self.sample)


def _policy_usage(buyers: int, sample: Sample) -> Floats:
    return sample.candidates.usage(buyers)


@dataclass(frozen=True)
class Measurer:
    parts: Parts
    items: int
    limits: Floats  # (buyers, 2)
    covariance: Floats  # (buyers, 2, 2): K
    logged: Sequence[str]  # the log's columns
    two_prices: bool = False
    replays: Replays | None = None
    period_ends: Sequence[int] = ()
    buyer_period: Ints | None = None

    def map(self, task: Callable[[Sample], Returned]) -> Iterator[Returned]:
        return self.parts.map(task)

    @cached_property
    def usage(self) -> Floats:
        """(2, buyers, 2): what control and treatment would use of each limit."""
        return self.parts.total(partial(_policy_usage, len(self.limits)))

    @property
    def binds(self) -> bool:
        """Whether either policy takes any buyer close to a limit."""
        return bool((self.usage > _BINDING * self.limits).any())

    @np.errstate(all="ignore")
    def measure(
        self,
        metrics: Sequence[Metric],
        slices: Slices | None = None,
        caps: Mapping[str, float] | None = None,
        first_items: int | None = None,
    ) -> list[Measurement]:
        """`caps` bound an item's value in a column, before any sum or ratio is formed."""
        require(
            not (self.two_prices and COST in (caps or {})),
            "With two prices, cost is what the policies would charge, and is known for every item. "
            "Leave out its cap.",
        )
        items = self.items if first_items is None else min(first_items, self.items)
        pairs = [(metric.top, metric.bottom) for metric in metrics]
        budgets = Budgets.of(self.usage, self.limits, self.items)
        scope = Scope(slices or Slices(), caps or {}, items, budgets)
        found = _Measuring(self, scope, pairs).results()
        return [found[pair] for pair in pairs]


class _Side(NamedTuple):
    """One sum, fitted. The fit is of what is observed, and the points add what is known."""

    fit: Fit
    points: Points
    known: list[Terms]
    residuals: Floats  # (3, 2, rows): each tied buyer's mean, in each slice


def _unit(points: Points) -> Floats:
    """(n,): about the size of the terms, so that their fourth powers stay within range."""
    effect, *totals = np.nan_to_num(np.abs(points), posinf=0).max(axis=1)
    size = effect + 1e-30 * sum(totals)
    return np.where(size > 0, size, 1.0)


@dataclass
class _Measuring:
    """One call of `measure`."""

    run: Measurer
    scope: Scope
    pairs: list[Pair]
    sums: list[Sum] = field(init=False)

    def __post_init__(self) -> None:
        # A ratio's interval depends on how sure its denominator is.
        denominators = [(bottom, None) for _, bottom in self.pairs if bottom is not None]
        self.pairs = [*dict.fromkeys([*denominators, *self.pairs])]
        self.sums = [*dict.fromkeys(side for pair in self.pairs for side in pair if side)]
        self.observed = [self._observed(total) for total in self.sums]
        self.columns = [*dict.fromkeys(name for each in self.observed for name in each.columns)]

        run, ends = self.run, self.run.period_ends
        self.whole_periods = self.scope.items in (run.items, *ends)
        self.replays = run.replays if self.whole_periods else None
        priced = any(self._price(total) for total in self.sums)
        self.by_period = priced and self.replays is None and run.binds
        self.by_item = self.replays is None or (
            self.scope.slices.count > 1 and self.scope.slices.of_buyer is None
        )

    def _price(self, total: Sum | None) -> float:
        return total.weight(COST) if total and self.run.two_prices else 0.0

    def _observed(self, total: Sum) -> Sum:
        return total.without(COST) if self.run.two_prices else total

    def _sampled(self, total: Sum | None) -> bool:
        return total is not None and not (self._price(total) and self._observed(total) == Sum(()))

    @cached_property
    def survey(self) -> Survey:
        period = self.run.buyer_period if self.by_period else None
        task = Surveying(self.scope, self.columns, period, len(self.run.period_ends))
        return self.run.parts.total(task)

    @cached_property
    def offsets(self) -> dict[str, float]:
        """The point of each column's range that is nearest to 0."""
        least, most = np.swapaxes(self.survey.ranges, 0, 1)
        nearest = np.clip(0, least.min(axis=0), most.max(axis=0))
        return dict(zip(self.columns, np.nan_to_num(nearest, neginf=0).tolist(), strict=True))

    @cached_property
    def fitted(self) -> Fitted:
        centre = population_of(self.survey.population).centre
        tied = np.asarray(self.run.covariance.any(axis=(1, 2)))
        return self.run.parts.total(Fitting(self.scope, self.observed, self.offsets, centre, tied))

    @cached_property
    def tied(self) -> tuple[Ints, Ints]:
        """The buyer and the slice of each of the buyers' sums."""
        return np.divmod(self.fitted.buyers.keys, self.scope.slices.count)

    def _side(self, place: int) -> _Side:
        total, price = self.observed[place], self._price(self.sums[place])
        population, (buyer, column) = population_of(self.survey.population), self.tied
        offset = total.constant + sum(w * self.offsets[name] for name, w in total.weights)
        fit = shifted(fit_moments(population, Moments(*self.fitted.moments[place])), offset)
        if not self._sampled(self.sums[place]):
            fit = replace(fit, points=Points(*np.zeros_like(fit.points)))
        control, extra = population.control_spend.sum(axis=0), population.extra_spend.sum(axis=0)
        spends = np.stack([extra, control, control + extra])[:, None]

        shape = (len(self.sums), len(BuyerSums._fields), 2, len(buyer))
        sums = BuyerSums(*self.fitted.buyers.sums.reshape(shape)[place])
        sums = sums._replace(inverse_u=sums.inverse_u + offset * sums.inverse)
        whole = np.stack([group_sums(buyer, side)[buyer] for side in sums.inverse])
        line = (fit.line.intercept[:, column], fit.line.slope[:, column], fit.means[0][:, column])
        points = Points(*(fit.points + price * spends))
        known = [coefficients(fit, price)]
        if self.scope.budgets.stopped is not None and self.replays is None:
            known.append(with_crowding(known[0], population, points))
        return _Side(fit, points, known, buyer_residuals(sums, *line, whole))

    @cached_property
    def sides(self) -> list[_Side]:
        return [self._side(place) for place in range(len(self.sums))]

    def _target(self, pair: Pair) -> tuple[Target, Points]:
        place = self.sums.index(pair[0])
        top = self.sides[place]
        if pair[1] is None:
            unit = _unit(top.points)
            known = [Terms(*(each / unit)) for each in top.known]
            return Target(place, None, None, known, unit), top.points
        below = self.sums.index(pair[1])
        points, gradients = ratio_points(top.points, self.sides[below].points)
        unit = _unit(points)
        gradients = Gradients(*(gradients / unit))
        both = zip(top.known, self.sides[below].known, strict=True)
        known = [twin_ratio_terms(*each, gradients) for each in both]
        return Target(place, below, gradients, known, unit), points

    @cached_property
    def replicates(self) -> Keyed:
        assert self.replays is not None
        run, given = self.run, self.scope.slices.of_buyer
        slices = np.zeros(len(run.limits), np.int64) if given is None else given.astype(np.int64)
        if run.buyer_period is not None:
            within = np.asarray(run.period_ends)[run.buyer_period] <= self.scope.items
            slices = np.where(within, slices, -1)
        return replayed(self.replays, slices)

    def _traffic(
        self, pair: Pair, target: Target, sums: Spreads
    ) -> tuple[list[Powers], list[Lack]]:
        """Replays know how pacing ties items together. Without them, periods may."""
        known, items = target.known[0], self.scope.items
        if self.replays is not None and not self.by_item:
            return [over_replays(known, self.replicates, self.replays.replicates)], []
        population, absent = self.survey.population, items - sums.touched
        plain, *crowding = (
            over_items(Deviations(each, population, items), powers, absent)
            for each, powers in zip(target.known, sums.traffic, strict=True)
        )
        found = [plain, *map(with_misfits, crowding)]
        if self.replays is not None:  # They do not say which items moved.
            share = divide(sums.touched, sums.touched.sum())
            found.append(over_whole_replays(known, self.replicates, self.replays.replicates, share))
        elif self.by_period and any(map(self._price, pair)):
            powers, count = over_periods(known, self.survey.periods, len(self.run.period_ends) or 1)
            few = (count < FEWEST_PERIODS) | (not self.whole_periods)
            return [*found, powers], [(few, Status.FEW_PERIODS)]
        return found, []

    def _sources(self, target: Target, sums: Spreads, traffic: list[Powers]) -> Sources:
        top, (buyer, column) = self.sides[target.top], self.tied
        unseen = unseen_terms(top.fit)
        if target.bottom is None or target.gradients is None:
            residuals, unseen = top.residuals / target.unit[column], Terms(*(unseen / target.unit))
        else:
            bottom = self.sides[target.bottom]
            residuals = ratio_residuals(top.residuals, bottom.residuals, target.gradients, column)
            below = unseen_terms(bottom.fit)
            unseen = twin_ratio_terms(unseen, below, target.gradients)
        terms = throttling_terms(residuals, self.run.covariance[buyer].transpose(1, 2, 0))
        count = self.scope.slices.count
        throttling = np.array([[group_sums(column, row, count) for row in kind] for kind in terms])
        return Sources(sums.spread, throttling, traffic, unseen, target.unit)

    def _silent(self, pair: Pair, fit: Fit) -> Lack:
        """Where a logged column saw nothing, the rest of a sum would look certain."""
        names = {name for side in pair if side for name, w in self._observed(side).weights if w}
        guarded = [name in names and name in self.run.logged for name in self.columns]
        silent = (self.survey.events[guarded] == 0).any(axis=0)
        return silent & ~identical(fit.population), Status.SILENT_COLUMN

    def results(self) -> dict[Pair, Measurement]:
        targets, every_points = zip(*map(self._target, self.pairs), strict=True)
        fits, population = [side.fit for side in self.sides], self.survey.population
        spreads = self.run.parts.total(
            Spreading(self.scope, self.observed, fits, targets, population, self.by_item)
        )
        found: dict[Pair, Measurement] = {}
        for pair, target, points, sums in zip(
            self.pairs, targets, every_points, spreads, strict=True
        ):
            bottom, fit = pair[1], fits[target.top]
            sampled, priced = any(map(self._sampled, pair)), any(map(self._price, pair))
            traffic, later = self._traffic(pair, target, sums)
            sources = self._sources(target, sums, traffic)
            if bottom is None or target.gradients is None:
                uncertainty = total_uncertainty(fit, sources, self.scope.items)
                lacks = [] if priced else [all_zero(sums.spread)]
            else:
                uncertainty = ratio_uncertainty(fit, points, target.gradients, sources)
                below, above = found[bottom, None], self.sides[target.top].points
                lacks = [
                    (identical(fit.population) & fit.thin[SHARED] & sampled, Status.TOO_FEW),
                    *ratio_lacks(points, above, below.points, below.uncertainty),
                ]
            lacks += [self._silent(pair, fit), *later]
            status = judge(fit, uncertainty, *lacks, sampled=sampled, priced=priced)
            tails = None
            if sampled and self.scope.slices.count == 1:
                tails = tails_of(sums.tails, fit.moments, sources, uncertainty)
            found[pair] = Measurement(fit, points, uncertainty, status, sampled, tails)
        return found
