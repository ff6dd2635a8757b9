"""Take a part's rows a piece at a time, so that what is computed from them stays in the cache."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from budgetlab.inference.fit import Fit, Line, left_out_residual
from budgetlab.inference.grouping import BySlice, numbered_keys
from budgetlab.inference.moments import ESTIMATORS, GAINED, LOST, UNUSED, Terms, grouped
from budgetlab.inference.sample import Observed, Sample, Slices, Sum
from budgetlab.inference.traffic import Budgets, tally
from budgetlab.market import Floats, Indices, Ints

_ROWS = 1 << 15


@dataclass(frozen=True)
class Scope:
    """Which rows are measured, and in which slices."""

    slices: Slices
    caps: Mapping[str, float]
    items: int  # only this many of the first
    budgets: Budgets


@dataclass
class Rows:
    """Some of one group's observations, in the order of their slices."""

    group: int
    by: BySlice
    observed: Observed
    place: Ints  # in `observed`
    caps: Mapping[str, float]

    def __post_init__(self) -> None:
        observed, place = self.observed, self.place
        self.control, self.treatment = observed.control[place], observed.treatment[place]
        self._columns: dict[str, Floats] = {}

    @cached_property
    def inverses(self) -> Floats:
        """(2, rows): 1/p and 1/x."""
        observed = self.observed
        return 1 / np.stack([observed.propensity[self.place], observed.probability[self.place]])

    @cached_property
    def weights(self) -> Floats:
        """(2, rows): b/p and b/x."""
        differ = self.group in (GAINED, LOST)
        return self.inverses * (np.abs(self.treatment - self.control) if differ else self.control)

    @cached_property
    def overlaps(self) -> Floats:
        """(2, rows): s/p and s/x."""
        return self.inverses * (self.treatment if self.group == LOST else self.control)

    @cached_property
    def prediction(self) -> Floats:
        return self.observed.prediction[self.place]

    def column(self, name: str) -> Floats:
        if name not in self._columns:
            values = self.observed.column(name)[self.place]
            self._columns[name] = np.minimum(values, self.caps.get(name, np.inf))
        return self._columns[name]

    def values(self, total: Sum, offsets: Mapping[str, float]) -> Floats:
        """The sum's values without its constant, and with each column less its offset."""
        terms = (weight * (self.column(name) - offsets[name]) for name, weight in total.weights)
        return sum(terms, np.zeros(len(self.place)))

    def terms(self, fit: Fit, u: Floats) -> Terms:
        """(5, rows), in the order of ESTIMATORS."""
        line = Line(*(self.by.at(each[self.group]) for each in fit.line))
        m = self.prediction - line.centre
        away = m - line.drift
        leverage = self.weights[0] * (line.leverage + line.leverage_slope * away * away)
        miss = left_out_residual(u - line.intercept - line.slope * m, line.slope * away, leverage)
        sign = (self.group == GAINED) - (self.group == LOST)
        control = self.overlaps + self.weights if self.group == LOST else self.overlaps

        y, z = np.empty((2, len(ESTIMATORS), len(u)))
        residual = (line.gain + line.gain_slope * m) * miss
        y[0], z[0] = sign * self.weights[0] * residual, control[0] * residual
        # Then ht and hajek, with p and with x. Only the overlap counts in both of Hájek's means.
        means = self.by.at(fit.means)
        y[1::2], z[1::2] = self.weights * (sign * u), control * u
        own = means[:, int(self.group == GAINED)]
        y[2::2] = sign * self.weights * (u - own) + self.overlaps * (means[:, 0] - means[:, 1])
        z[2::2] = control * (u - means[:, 0])
        return Terms(y, z)


class Pieces:
    """One part's rows within a scope."""

    def __init__(self, sample: Sample, scope: Scope) -> None:
        self.sample, self.scope = sample, scope
        self.items = min(max(scope.items - sample.first_item, 0), sample.items)
        of_item = scope.slices.of_item
        self._of_item = of_item(sample.origin) if of_item and self.items else None

    def slices(self, item: Indices, buyer: Indices) -> Ints:
        of_buyer = self.scope.slices.of_buyer
        if of_buyer is not None:
            return of_buyer[buyer].astype(np.int64, copy=False)
        if self._of_item is not None:
            return self._of_item[item].astype(np.int64, copy=False)
        return np.zeros(len(item), np.int64)

    def _cut(self, item: Indices) -> Iterator[slice]:
        """No item is split."""
        end = int(np.searchsorted(item, np.int32(self.items)))
        cuts = np.unique(np.append(np.searchsorted(item, item[:end:_ROWS]), end)).tolist()
        return (slice(*pair) for pair in pairwise(cuts))

    def observations(self) -> Iterator[Rows]:
        if not self.items:
            return
        observed = self.sample.observed
        for rows in self._cut(observed.item):
            groups = grouped(observed.control[rows], observed.treatment[rows])[0]
            slices = self.slices(observed.item[rows], observed.buyer[rows])
            for group in range(UNUSED):
                place = np.flatnonzero(groups == group)
                if self.scope.slices.count > 1:
                    place = place[np.argsort(slices[place], kind="stable")]
                if len(place):
                    by = BySlice(slices[place])
                    yield Rows(group, by, observed, place + rows.start, self.scope.caps)

    def candidates(self) -> Iterator[tuple[slice, Ints]]:
        """Runs of the candidates, with their slices."""
        if self.items:
            every = self.sample.candidates
            for rows in self._cut(every.item):
                yield rows, self.slices(every.item[rows], every.buyer[rows])

    def tallies(self, unit: Indices | Ints | None, width: int) -> Iterator[tuple[Ints, Floats]]:
        """The keys slice·width + unit that occur, and their Populations. `unit` is by candidate."""
        for rows, slices in self.candidates():
            keys, place = numbered_keys(slices * width + (0 if unit is None else unit[rows]))
            yield keys, tally(self.sample.candidates, rows, place, len(keys), self.scope.budgets)
