"""The additive sums that every estimator is made of. Arrays and the trial kernel both give them.

The last axis of every array counts separate analyses: segments, or simulated trials.

For a candidate, d = treatment − control. Its group is GAINED (d > 0), LOST (d < 0), SHARED (d = 0)
or UNUSED (neither policy gives it anything). Its mass b is |d|, or the common share if d = 0, and
its overlap s is min(control, treatment). μ is its prediction, or without one its cost, and m that
less its group's centre. c is its listed cost, u its observed value, x its design probability
and p its propensity.
"""

from typing import NamedTuple

import numpy as np

from budgetlab.market import Floats, Indices

ESTIMATORS = ("assisted", "ht", "hajek", "plugin", "hajek-plugin")
ASSISTED, HT, HAJEK, PLUGIN, HAJEK_PLUGIN = range(5)
# The last two put x in the place of p, and take the shape of their errors from the twin that has p.
TWIN = np.array([ASSISTED, HT, HAJEK, HT, HAJEK])
TWINS = 3

GAINED, LOST, SHARED, UNUSED = range(4)
ARMS = slice(SHARED)  # the groups on which the policies differ


def divide(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    with np.errstate(all="ignore"):
        quotient = np.asarray(top / bottom)
    nonzero = np.not_equal(bottom, 0)
    return quotient if nonzero.all() else np.where(nonzero, quotient, otherwise)


def grouped(control: Floats, treatment: Floats) -> tuple[Indices, Floats, Floats]:
    """Each candidate's group, mass b and overlap s."""
    equal = treatment == control
    mass = np.abs(treatment - control) + equal * control
    group = (treatment <= control).astype(np.int32) + equal + (mass == 0)
    return group, mass, np.minimum(control, treatment)


class Population(NamedTuple):
    """(3, n): sums over all of a group's candidates, served or not."""

    mass: Floats  # Σ b
    mass_mean: Floats  # Σ b·μ
    overlap: Floats  # Σ s
    overlap_mean: Floats  # Σ s·μ
    mass_cost: Floats  # Σ b·c, over those that cost no more than the budget
    control_spend: Floats  # Σ w⁰·c⁰; this and the rest need not be split by group
    extra_spend: Floats  # Σ w¹·c¹ − w⁰·c⁰
    control_crowding: Floats  # control's spend for the buyers whose budgets stop it
    treatment_crowding: Floats

    @property
    def centre(self) -> Floats:
        return divide(self.mass_mean, self.mass)


class Moments(NamedTuple):
    """(3, n): the first pass over a group's observations."""

    rows: Floats
    weight: Floats  # Σ b/p, then the same sum times m, m², u and m·u
    weight_m: Floats
    weight_mm: Floats
    weight_u: Floats
    weight_mu: Floats
    overlap: Floats  # Σ s/p, then times m and u
    overlap_m: Floats
    overlap_u: Floats
    plugin_weight: Floats  # Σ b/x, then times u
    plugin_weight_u: Floats
    plugin_overlap: Floats  # Σ s/x, then times u
    plugin_overlap_u: Floats
    weight_squares: Floats  # Σ (b/p)²
    weight_c: Floats  # Σ b/p times c, m·c and c²
    weight_mc: Floats
    weight_cc: Floats


class BuyerSums(NamedTuple):
    """(2, ...): sums over one buyer's observations in GAINED and in LOST."""

    inverse: Floats  # Σ 1/p, then times m and u
    inverse_m: Floats
    inverse_u: Floats


class Terms(NamedTuple):
    """What an item adds to each estimator's effect, and to its control total."""

    y: Floats
    z: Floats


class Powers(NamedTuple):
    """Sums of the powers of Terms, a row for each estimator. The last two stop at the twins."""

    yy: Floats
    yz: Floats
    zz: Floats
    yyy: Floats
    yyyy: Floats

    @classmethod
    def of(cls, terms: Terms) -> "Powers":
        y, z = terms
        yy = y * y
        return cls(yy, y * z, z * z, yy * y, yy * yy)

    def plus(self, other: "Powers") -> "Powers":
        return Powers(*map(np.add, self, other))


class Spread(NamedTuple):
    """The second pass over the observations."""

    powers: Powers  # (5, n), and (3, n)
    arm_yy: Floats  # (3, 2, n): GAINED's and LOST's parts of those, for the twins
    arm_yyy: Floats


def policy_sums(by_mass: Floats, by_overlap: Floats) -> Floats:
    """(2, n): control's and treatment's sums, from (3, n) sums weighted by b and by s."""
    sums: Floats = by_overlap.sum(axis=0) + by_mass[[LOST, GAINED]]
    return sums
