"""The three passes over a part. Each gives sums for all metrics, which add up over parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from budgetlab.inference.fit import Fit
from budgetlab.inference.grouping import BySlice, Keyed
from budgetlab.inference.moments import (
    ESTIMATORS,
    SHARED,
    TWINS,
    UNUSED,
    BuyerSums,
    Moments,
    Powers,
    Spread,
    Terms,
)
from budgetlab.inference.pieces import Pieces, Rows, Scope
from budgetlab.inference.ratios import Gradients, ratio_terms
from budgetlab.inference.sample import Sample, Sum
from budgetlab.inference.tails import TailSums
from budgetlab.inference.traffic import FEATURES, Deviations, add_powers
from budgetlab.market import Flags, Floats, Ints

BUYER_FIELDS = 2 * len(BuyerSums._fields)


class Survey(NamedTuple):
    population: Floats  # (FEATURES, n)
    periods: Keyed  # the same for each slice and period, if that was asked
    events: Floats  # (columns, n): values that are not 0, where the policies differ
    ranges: list[Floats]  # (2, columns) for each part: the least value and the greatest


@dataclass(frozen=True)
class Surveying:
    """The first pass: all that needs no fit and no offset."""

    scope: Scope
    columns: Sequence[str]
    buyer_period: Ints | None
    periods: int

    def __call__(self, sample: Sample) -> Survey:
        pieces, count = Pieces(sample, self.scope), self.scope.slices.count
        population, by_period = np.zeros((FEATURES, count)), []
        for slices, features in pieces.tallies(None, 1):
            population[:, slices] += features
        if self.buyer_period is not None and pieces.items:
            period = self.buyer_period[sample.candidates.buyer]
            by_period = [Keyed(*each) for each in pieces.tallies(period, self.periods)]

        events = np.zeros((len(self.columns), count))
        least, most = ranges = np.outer([np.inf, -np.inf], np.ones(len(self.columns)))
        for rows in pieces.observations():
            for k, name in enumerate(self.columns):
                values = rows.column(name)
                least[k], most[k] = min(least[k], values.min()), max(most[k], values.max())
                if rows.group != SHARED:
                    rows.by.add(events[k], (values != 0).astype(float))
        return Survey(population, Keyed.merged(by_period, FEATURES), events, [ranges])


class Fitted(NamedTuple):
    moments: Floats  # (sums, fields of Moments, 3, n)
    buyers: Keyed  # by buyer·n + slice: (sums, fields of BuyerSums, 2), flattened


@dataclass(frozen=True)
class Fitting:
    """The second pass: the moments of each sum, less its offset."""

    scope: Scope
    sums: Sequence[Sum]
    offsets: Mapping[str, float]
    centre: Floats  # (3, n)
    tied: Flags  # the buyers whose candidates throttling ties together

    def _buyer_sums(self, rows: Rows, m: Floats, values: list[Floats]) -> Keyed:
        buyer = rows.observed.buyer[rows.place].astype(np.int64)
        inverse = rows.inverses[0] * self.tied[buyer]
        found = Keyed.of(
            buyer * self.scope.slices.count + rows.by.slices,
            [inverse, inverse * m, *(inverse * u for u in values)],
        )
        kept = found.sums[:, found.sums[0] > 0]
        sums = np.zeros((len(values), len(BuyerSums._fields), 2, kept.shape[1]))
        sums[:, :2, rows.group], sums[:, 2, rows.group] = kept[:2], kept[2:]
        return Keyed(found.keys[found.sums[0] > 0], sums.reshape(len(values) * BUYER_FIELDS, -1))

    def __call__(self, sample: Sample) -> Fitted:
        shape = (len(self.sums), len(Moments._fields), UNUSED, self.scope.slices.count)
        moments, buyers, fields = np.zeros(shape), list[Keyed](), len(self.sums) * BUYER_FIELDS
        for rows in Pieces(sample, self.scope).observations():
            m = rows.prediction - rows.by.at(self.centre[rows.group])
            values = [rows.values(total, self.offsets) for total in self.sums]
            (weight, plugin), (overlap, plugin_overlap) = rows.weights, rows.overlaps
            one, weight_m, c = np.ones(len(m)), weight * m, rows.observed.cost[rows.place]
            for sums, u in zip(moments[:, :, rows.group], values, strict=True):
                into = Moments(*sums)
                for field, terms, factor in (
                    (into.rows, one, one),
                    (into.weight, weight, one),
                    (into.weight_m, weight, m),
                    (into.weight_mm, weight_m, m),
                    (into.weight_u, weight, u),
                    (into.weight_mu, weight_m, u),
                    (into.overlap, overlap, one),
                    (into.overlap_m, overlap, m),
                    (into.overlap_u, overlap, u),
                    (into.plugin_weight, plugin, one),
                    (into.plugin_weight_u, plugin, u),
                    (into.plugin_overlap, plugin_overlap, one),
                    (into.plugin_overlap_u, plugin_overlap, u),
                    (into.weight_squares, weight, weight),
                    (into.weight_c, weight, c),
                    (into.weight_mc, weight_m, c),
                    (into.weight_cc, weight * c, c),
                ):
                    rows.by.add(field, terms, factor)
            if rows.group != SHARED and self.tied.any():
                buyers.append(self._buyer_sums(rows, m, values))
                # Merging now and then keeps memory in proportion to the buyers.
                if sum(len(each.keys) for each in buyers) > 8 * len(buyers[0].keys) + 100_000:
                    buyers = [Keyed.merged(buyers, fields)]
        return Fitted(moments, Keyed.merged(buyers, fields))


class Target(NamedTuple):
    """A sum or a ratio whose variance is wanted. `top` and `bottom` are places among the sums."""

    top: int
    bottom: int | None
    gradients: Gradients | None  # in multiples of `unit`, as is `known`
    known: list[Terms]  # as it is, and perhaps with crowding
    unit: Floats


class Spreads(NamedTuple):
    spread: Spread
    traffic: tuple[Powers, ...]  # over the items that touch each slice
    touched: Floats  # (n,): their number
    tails: TailSums


def _no_spread(count: int) -> Spread:
    wide, narrow = (np.zeros((rows, count)) for rows in (len(ESTIMATORS), TWINS))
    powers = Powers(*(each.copy() for each in (wide, wide, wide, narrow, narrow)))
    return Spread(powers, *np.zeros((2, TWINS, 2, count)))


@dataclass(frozen=True)
class Spreading:
    """The third pass: the powers of each observation's terms, and of each item's known part."""

    scope: Scope
    sums: Sequence[Sum]
    fits: Sequence[Fit]
    targets: Sequence[Target]
    population: Floats
    by_item: bool  # whether the variance over items is needed

    def _add(
        self, rows: Rows, first_item: int, spreads: list[Spread], tails: list[TailSums]
    ) -> None:
        by, plain = rows.by, dict.fromkeys((n for each in self.sums for n in each.columns), 0.0)
        values = [rows.values(total, plain) + total.constant for total in self.sums]
        sides = [rows.terms(*pair) for pair in zip(self.fits, values, strict=True)]
        weights = np.stack([rows.treatment, rows.control]) * rows.inverses[0]
        ids = (
            rows.observed.item[rows.place] + np.int64(first_item),
            rows.observed.buyer[rows.place],
        )
        for target, spread, tail in zip(self.targets, spreads, tails, strict=True):
            if target.bottom is None or target.gradients is None:
                terms = Terms(*(each * (1 / by.at(target.unit)) for each in sides[target.top]))
            else:
                gradients = Gradients(*map(by.at, target.gradients))
                terms = ratio_terms(sides[target.top], sides[target.bottom], gradients)
            add_powers(spread.powers, terms, by)
            if rows.group != SHARED:
                y = terms.y[:TWINS]
                by.add(spread.arm_yy[:, rows.group], y, y)
                by.add(spread.arm_yyy[:, rows.group], y * y, y)
            if self.scope.slices.count == 1:
                tail.add(rows.group, values[target.top], terms.y[0], weights, *ids)

    @np.errstate(all="ignore")
    def __call__(self, sample: Sample) -> tuple[Spreads, ...]:
        pieces, count = Pieces(sample, self.scope), self.scope.slices.count
        spreads = [_no_spread(count) for _ in self.targets]
        tails = [TailSums() for _ in self.targets]
        for rows in pieces.observations():
            self._add(rows, sample.first_item, spreads, tails)

        traffic = [
            [Deviations(each, self.population, self.scope.items) for each in target.known]
            for target in self.targets
        ]
        touched = np.zeros(count)
        if self.by_item and pieces.items:
            for keys, features in pieces.tallies(sample.candidates.item, sample.items):
                by = BySlice(keys // sample.items)
                by.add(touched, np.ones(len(keys)))
                for deviations in chain(*traffic):
                    deviations.add(features, by)
        return tuple(
            Spreads(spread, tuple(each.powers for each in deviations), touched, tail)
            for spread, deviations, tail in zip(spreads, traffic, tails, strict=True)
        )
