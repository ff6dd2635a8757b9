"""The additive sums that every estimator is made of. SQL and the trial kernel both produce them.

The last axis of every array counts separate analyses: segments, or simulated trials.

For a candidate, d = treatment − control. Its group is GAINED (d > 0), LOST (d < 0), SHARED (d = 0)
or UNUSED (neither policy gives it anything). Its mass b is |d|, or the common share if d = 0, and
its overlap s is min(control, treatment). m is its prediction μ less its group's centre, u its
observed value, x its design probability and p its propensity.
"""

from typing import NamedTuple

import numpy as np

from budgetlab.market import Floats, Indices

ESTIMATORS = ("assisted", "ht", "hajek", "plugin", "hajek-plugin")
ASSISTED, HT, HAJEK, PLUGIN, HAJEK_PLUGIN = range(5)
# The last two put x in the place of p, and take the shape of their errors from the twin that has p.
TWIN = np.array([ASSISTED, HT, HAJEK, HT, HAJEK])

GAINED, LOST, SHARED, UNUSED = range(4)


def divide(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(bottom != 0, top / bottom, otherwise)


def grouped(control: Floats, treatment: Floats) -> tuple[Indices, Floats, Floats]:
    """Each candidate's group, mass b and overlap s."""
    group = np.select(
        [treatment > control, treatment < control, control > 0], [GAINED, LOST, SHARED], UNUSED
    )
    mass = np.where(group == SHARED, control, np.abs(treatment - control))
    return group.astype(np.int32), mass, np.minimum(control, treatment)


class Population(NamedTuple):
    """(3, n): sums over all of a group's candidates, served or not."""

    mass: Floats  # Σ b
    mass_mean: Floats  # Σ b·μ
    overlap: Floats  # Σ s
    overlap_mean: Floats  # Σ s·μ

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


class BuyerSums(NamedTuple):
    """(2, ...): sums over one buyer's observations in GAINED and in LOST."""

    inverse: Floats  # Σ 1/p, then times m and u
    inverse_m: Floats
    inverse_u: Floats


class Spread(NamedTuple):
    """The second pass: y is an item's term in an estimator's effect, and z in its control total."""

    yy: Floats  # (5, n), as are the next two
    yz: Floats
    zz: Floats
    yyy: Floats  # (3, n): the estimators that are their own twin
    yyyy: Floats


def policy_sums(by_mass: Floats, by_overlap: Floats) -> Floats:
    """(2, n): control's and treatment's sums, from (3, n) sums weighted by b and by s."""
    sums: Floats = by_overlap.sum(axis=0) + by_mass[[LOST, GAINED]]
    return sums
