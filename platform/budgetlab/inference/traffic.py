"""The part of an estimate that is known for the logged items, and how it varies with traffic.

That part is Σ d·f, and with two prices the policies' spend. It is linear in a Population, so one
formula serves the populations of single items, of periods and of replayed replicates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budgetlab.inference.fit import NOISE, Fit, Points
from budgetlab.inference.grouping import BySlice, Keyed
from budgetlab.inference.moments import (
    ARMS,
    ASSISTED,
    GAINED,
    HAJEK,
    LOST,
    SHARED,
    TWINS,
    UNUSED,
    Population,
    Powers,
    Terms,
    divide,
    grouped,
)
from budgetlab.inference.sample import Candidates, Replays
from budgetlab.market import Flags, Floats, Indices, Ints, Use, group_sums, spend_limit

FEATURES = len(Population._fields) * UNUSED  # a Population, flattened
FEWEST_PERIODS = 3
# A policy may stop at the first item that does not fit, or at a budget below the loaded one.
_PRESSING = 0.5  # of a budget
_ALL_SERVED = 0.99  # of the items


def pressed(spend: Floats, budget: Floats) -> Flags:
    """Whether a policy spends so much of a budget that the budget may be what stops it."""
    return spend > _PRESSING * budget


def leaves_items(served: Floats, items: int) -> Flags:
    """A policy that serves every item has found other buyers for those that a budget shut out."""
    return served < _ALL_SERVED * items


class Budgets(NamedTuple):
    amount: Floats  # (buyers,)
    # (2, buyers): whose may stop each policy, so that one dear item crowds out others; None if none
    stopped: Flags | None

    @classmethod
    def of(cls, usage: Floats, limits: Floats, items: int) -> "Budgets":
        """`usage` is (2, buyers, 2), as from `Candidates.usage`."""
        (spend, served), amount = np.moveaxis(usage, -1, 0), Use.of(limits).spend
        stopped = pressed(spend, amount) & leaves_items(served.sum(axis=1), items)[:, None]
        return cls(amount, stopped if stopped.any() else None)


def tally(
    candidates: Candidates, rows: slice, unit: Ints | Indices, units: int, budgets: Budgets
) -> Floats:
    """(FEATURES, units): the Population of each `unit` of those rows."""
    group, mass, overlap = grouped(candidates.control[rows], candidates.treatment[rows])
    prediction, cell = candidates.prediction[rows], group * np.int64(units) + unit
    control, treatment = candidates.spends(rows)
    extra = (treatment - control) * (np.abs(treatment - control) > NOISE * control)
    buyer, cost = candidates.buyer[rows], candidates.cost[rows]
    payable = cost * (cost <= spend_limit(budgets.amount[buyer]))
    by_group = [mass, mass * prediction, overlap, overlap * prediction, mass * payable]
    spends = [control, extra]
    if budgets.stopped is not None:
        spends += [*(budgets.stopped[:, buyer] * (control, treatment))]
    sums = np.zeros((len(Population._fields), UNUSED * units))
    for k, terms in enumerate(by_group + spends):
        if terms.any():
            found = group_sums(cell if k < len(by_group) else unit, terms)[: UNUSED * units]
            sums[k, : len(found)] = found
    return sums.reshape(FEATURES, units)


def population_of(features: Floats) -> Population:
    return Population(*features.reshape(-1, UNUSED, features.shape[-1]))


def coefficients(fit: Fit, price: float = 0.0) -> Terms:
    """(3, FEATURES, n): the known part's weights on a Population, for the twin estimators.

    `price` is the metric's weight on a two-price cost. `ht` takes nothing else as known.
    """
    both = np.zeros((2, len(Population._fields), UNUSED, TWINS, fit.thin.shape[1]))
    y, z = Population(*both[0]), Population(*both[1])
    slope = fit.line.slope
    level = fit.line.intercept - slope * fit.line.centre
    for field, values in (("mass", level), ("mass_mean", slope)):
        getattr(y, field)[GAINED, ASSISTED] = values[GAINED]
        getattr(y, field)[LOST, ASSISTED] = -values[LOST]
        getattr(z, field)[LOST, ASSISTED] = values[LOST]
    z.overlap[:, ASSISTED], z.overlap_mean[:, ASSISTED] = level, slope
    control, treatment = fit.means[0]
    y.mass[GAINED, HAJEK], y.mass[LOST, HAJEK] = treatment, -control
    y.overlap[:, HAJEK] = treatment - control
    z.mass[LOST, HAJEK] = z.overlap[:, HAJEK] = control
    y.extra_spend[:] = z.control_spend[:] = price
    return Terms(*both.reshape(2, FEATURES, TWINS, -1).swapaxes(1, 2))


def with_crowding(known: Terms, population: Population, points: Points) -> Terms:
    """For `assisted`: an item also costs a policy what its price would have bought on average."""
    spend, extra = population.control_spend.sum(axis=0), population.extra_spend.sum(axis=0)
    control = np.nan_to_num(divide(points.control[ASSISTED], spend))
    treatment = np.nan_to_num(divide(points.treatment[ASSISTED], spend + extra))
    found = Terms(*np.array(known))
    y, z = (population_of(side[ASSISTED]) for side in found)
    y.treatment_crowding[:], y.control_crowding[:] = -treatment, control
    z.control_crowding[:] = -control
    return found


def with_misfits(crowding: Powers) -> Powers:
    """An item that stopped a policy by not fitting is in none of its sums. So each policy counts
    one more item, as large as those that carry the variance."""
    share = np.clip(divide(crowding.yyyy, crowding.yy**2), 0, 1)  # Only rounding is outside.
    scale = np.sqrt(1 + 2 * share)
    return Powers(*(each * scale**k for each, k in zip(crowding, (2, 2, 2, 3, 4), strict=True)))


def _applied(known: Terms, features: Floats) -> Terms:
    return Terms(*(np.einsum("efn,fn->en", side, features) for side in known))


@dataclass
class Deviations:
    """Adds up the powers of units' known parts, less their mean over `units` in each slice."""

    known: Terms
    total: Floats  # (FEATURES, n)
    units: Floats | int

    def __post_init__(self) -> None:
        self._mean = _applied(self.known, divide(self.total, np.asarray(self.units, float)))
        self.powers = Powers(*np.zeros((len(Powers._fields), *self._mean.y.shape)))

    def add(self, features: Floats, by: BySlice) -> None:
        """`features` is (FEATURES, units), for units that touch their slice."""
        if len(by.present) == 1:
            both = np.concatenate([side[:, :, by.present[0]] for side in self.known])
            y, z = np.split(both @ features, 2)
        else:
            used = np.flatnonzero(features.any(axis=1))
            y, z = (
                sum((by.at(side[:, k]) * features[k] for k in used), 0 * by.at(side[:, 0]))
                for side in self.known
            )
        add_powers(self.powers, Terms(y - by.at(self._mean.y), z - by.at(self._mean.z)), by)

    def of_absent(self, count: Floats) -> Powers:
        """What `count` units add that have nothing in a slice."""
        powers = Powers.of(Terms(-self._mean.y, -self._mean.z))
        return Powers(*(count * each for each in powers))


def add_powers(sums: Powers, terms: Terms, by: BySlice) -> None:
    y, z = terms
    squares = y[:TWINS] * y[:TWINS]
    factors = ((y, y), (y, z), (z, z), (squares, y[:TWINS]), (squares, squares))
    for power, pair in zip(sums, factors, strict=True):
        by.add(power, *pair)


def over_items(deviations: Deviations, powers: Powers, absent: Floats) -> Powers:
    """Σ (g − ḡ)² and its higher powers. As in ItemMoments, `hajek` goes without the higher."""
    powers = powers.plus(deviations.of_absent(absent))
    powers.yyy[HAJEK] = powers.yyyy[HAJEK] = 0
    return powers


def _students(powers: Powers, factor: Floats | float, df: Floats | int) -> Powers:
    """A sample variance, with the fourth power that gives it `df` by Satterthwaite's rule."""
    yy, yz, zz = (factor * each for each in powers[:3])
    return Powers(yy, yz, zz, 0 * yy, 2 * yy * yy / df)


def _across(known: Terms, keyed: Keyed, width: int, every: bool) -> tuple[Powers, Floats]:
    """Over units whose keys are slice·width + unit: `every` one, or those that touch the slice."""
    count = known.y.shape[-1]
    total, touched = np.zeros((FEATURES, count)), np.zeros(count)
    by = BySlice(keyed.keys // width) if len(keyed.keys) else None
    if by:
        by.add(total, keyed.sums)
        by.add(touched, np.ones(len(keyed.keys)))
    deviations = Deviations(known, total, width if every else touched)
    if by:
        deviations.add(keyed.sums, by)
    return deviations.powers.plus(deviations.of_absent(every * (width - touched))), touched


def over_periods(known: Terms, periods: Keyed, count: int) -> tuple[Powers, Floats]:
    """The t interval's variance over the periods that a slice has, and their number."""
    powers, touched = _across(known, periods, count, every=False)
    df = np.maximum(touched - 1, 1)
    return _students(powers, touched / df, df), touched


def replayed(replays: Replays, slices: Ints) -> Keyed:
    """The Population of each slice and replicate. A buyer key whose slice is −1 is left out."""
    spend = (replays.control_spend, replays.treatment_spend - replays.control_spend)
    own = slices[replays.buyer]
    kept = own >= 0
    found = Keyed.of(
        (own * replays.replicates + replays.replicate)[kept],
        [each[kept] for each in (*replays.counts, *replays.predictions, *spend)],
    )
    features = np.zeros((FEATURES, len(found.keys)))
    each = Population(*features.reshape(len(Population._fields), UNUSED, -1))
    each.mass[:], each.mass_mean[:], spent = np.split(found.sums, [UNUSED, 2 * UNUSED])
    each.overlap[SHARED], each.overlap_mean[SHARED] = each.mass[SHARED], each.mass_mean[SHARED]
    each.control_spend[SHARED], each.extra_spend[SHARED] = spent
    return Keyed(found.keys, features)


def over_replays(known: Terms, replicates: Keyed, count: int) -> Powers:
    return _students(_across(known, replicates, count, every=True)[0], 1 / (count - 1), count - 1)


def over_whole_replays(
    known: Terms, replicates: Keyed, count: int, share: Floats | float = 1.0
) -> Powers:
    """Each slice's `share` of the variance that its fit would have on the whole market."""
    features = np.zeros((FEATURES, count))
    features[:, replicates.keys] = replicates.sums
    features -= features.mean(axis=1, keepdims=True)
    powers = Powers.of(Terms(*(features.T @ side for side in known)))
    return _students(Powers(*(each.sum(axis=1) for each in powers)), share / (count - 1), count - 1)


class ItemMoments:
    """The items' moments to the fourth, from which the powers follow for any fit at once.

    For simulation, where one market meets a fit for each of many trials.
    """

    def __init__(self, features: Floats) -> None:
        """`features` is the `tally` of each item."""
        features = features - features.mean(axis=1, keepdims=True)
        # Net of LOST's mass, GAINED's is 0 for most items, and a large level then cancels exactly.
        features[GAINED] -= features[LOST]
        # Only these enter the effect of `assisted`.
        place = population_of(np.arange(FEATURES, dtype=float)[:, None])
        entering = (
            place.mass[ARMS],
            place.mass_mean[ARMS],
            place.control_crowding,
            place.treatment_crowding,
        )
        varying = np.flatnonzero(features.any(axis=1))
        self._entering = np.intersect1d(varying, np.concatenate(entering)).astype(np.int64)
        overlaps = np.intersect1d(varying, np.concatenate([place.overlap, place.overlap_mean]))
        self._used = np.append(self._entering, overlaps.astype(np.int64))
        self._second = features[self._used] @ features[self._used].T
        single = features[self._entering]
        pairs = self._pairs(single)
        self._third, self._fourth = single @ pairs.T, pairs @ pairs.T

    @staticmethod
    def _pairs(values: Floats) -> Floats:
        pairs: Floats = values[:, None] * values
        return pairs.reshape(len(values) ** 2, values.shape[1])

    def powers(self, known: Terms) -> Powers:
        """Of a metric that has no two-price cost in it."""
        y, z = (side[:, self._used] for side in known)
        for net, side in zip((y, z), known, strict=True):
            net[:, self._used == LOST] += side[:, [GAINED]]
        by_y, single = self._second @ y, y[ASSISTED, : len(self._entering)]
        pairs, higher = self._pairs(single), np.zeros((2, TWINS, y.shape[-1]))
        higher[0, ASSISTED] = (single * (self._third @ pairs)).sum(axis=0)
        higher[1, ASSISTED] = (pairs * (self._fourth @ pairs)).sum(axis=0)
        second = ((by_y * y).sum(axis=1), (by_y * z).sum(axis=1))
        return Powers(*second, (self._second @ z * z).sum(axis=1), *higher)
