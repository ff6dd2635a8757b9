"""Ratio metrics, by the delta method: each policy's ratio of two estimated totals."""

from typing import NamedTuple

import numpy as np

from budgetlab.inference.estimates import Lack, Status
from budgetlab.inference.fit import Fit, Points
from budgetlab.inference.moments import ASSISTED, TWINS, Terms, divide
from budgetlab.inference.variance import Sources, Uncertainty, combine
from budgetlab.market import Floats, Ints

# The delta method needs a denominator that is several standard errors from 0.
_MOST_RELATIVE_ERROR = 1 / 3


class Gradients(NamedTuple):
    """(2, 5, n): how each policy's ratio moves with its numerator's total and its denominator's."""

    control: Floats
    treatment: Floats

    @property
    def by_arm(self) -> Floats:
        """(2, 3, 2, n): for the twins. GAINED moves treatment's ratio, and LOST control's."""
        return np.stack([self.treatment, self.control], axis=2)[:, :TWINS]


def ratio_points(top: Points, bottom: Points) -> tuple[Points, Gradients]:
    ratios, gradients = [], []
    for above, below in ((top.control, bottom.control), (top.treatment, bottom.treatment)):
        inverse = divide(np.ones(1), below, np.nan)
        ratios.append(above * inverse)
        gradients.append(np.nan_to_num(np.stack([inverse, -ratios[-1] * inverse])))
    return Points(ratios[1] - ratios[0], *ratios), Gradients(*gradients)


def ratio_terms(top: Terms, bottom: Terms, gradients: Gradients) -> Terms:
    """The gradients must broadcast against the terms."""
    up, down = gradients.treatment, gradients.control
    gap = up - down
    return Terms(
        up[0] * top.y + up[1] * bottom.y + gap[0] * top.z + gap[1] * bottom.z,
        down[0] * top.z + down[1] * bottom.z,
    )


def twin_ratio_terms(top: Terms, bottom: Terms, gradients: Gradients) -> Terms:
    """For terms of the shape (3, k, n)."""
    return ratio_terms(top, bottom, Gradients(*(each[:, :TWINS, None] for each in gradients)))


def ratio_residuals(top: Floats, bottom: Floats, gradients: Gradients, column: Ints) -> Floats:
    """(3, 2, rows): buyers' mean residuals."""
    slopes = gradients.by_arm[..., column]
    combined: Floats = slopes[0] * top + slopes[1] * bottom
    return combined


def ratio_uncertainty(
    fit: Fit, points: Points, gradients: Gradients, sources: Sources
) -> Uncertainty:
    """A ratio's terms add up to 0, so they need no centring. Each arm's are over its own
    denominator, which pooling must undo."""
    noise = (fit.precision * points.control / sources.unit) ** 2
    inverse = np.abs(gradients.by_arm[0, ASSISTED])
    arm_scale = divide(inverse, inverse.max(axis=0))
    return combine(fit, np.stack(sources.spread.powers[:3]), sources, noise, arm_scale)


def ratio_lacks(points: Points, top: Points, bottom: Points, below: Uncertainty) -> list[Lack]:
    own = below.variances[0]
    errors = np.stack([own.control, own.effect + 2 * own.cross + own.control])
    totals = np.stack([bottom.control, bottom.treatment]) / below.unit
    shaky = errors[:, ASSISTED] > (_MOST_RELATIVE_ERROR * totals[:, ASSISTED]) ** 2
    return [
        (np.isnan(points.effect), Status.NO_DENOMINATOR),
        (shaky[0] | shaky[1], Status.RARE_DENOMINATOR),
        ((top.control == 0) & (top.treatment == 0), Status.ALL_ZERO),
    ]
