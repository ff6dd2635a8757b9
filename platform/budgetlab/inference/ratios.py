"""Ratio metrics, by the delta method: each policy's ratio of two estimated totals."""

from typing import NamedTuple

import numpy as np

from budgetlab.inference.estimates import Lack, Status
from budgetlab.inference.fit import NOISE, Fit, Points
from budgetlab.inference.moments import ASSISTED, GAINED, LOST, Spread, divide
from budgetlab.inference.variance import Variance, combine
from budgetlab.market import Floats, Ints

# The delta method needs a denominator that is several standard errors from 0.
_MOST_RELATIVE_ERROR = 1 / 3


class Gradients(NamedTuple):
    """(2, 5, n): how each policy's ratio moves with its numerator's total and its denominator's."""

    control: Floats
    treatment: Floats


def ratio_points(top: Fit, bottom: Fit) -> tuple[Points, Gradients]:
    ratios, gradients = [], []
    for policy in ("control", "treatment"):
        inverse = divide(np.ones(1), getattr(bottom.points, policy), np.nan)
        ratios.append(getattr(top.points, policy) * inverse)
        gradients.append(np.nan_to_num(np.stack([inverse, -ratios[-1] * inverse])))
    return Points(ratios[1] - ratios[0], *ratios), Gradients(*gradients)


def ratio_residuals(top: Floats, bottom: Floats, gradients: Gradients, column: Ints) -> Floats:
    """(3, 2, rows): buyers' mean residuals. GAINED moves treatment's ratio, and LOST control's."""
    slopes = np.stack([gradients.treatment, gradients.control], axis=2)[:, :3, :, column]
    combined: Floats = slopes[0] * top + slopes[1] * bottom
    return combined


def ratio_variance(top: Fit, points: Points, spread: Spread, throttling: Floats | None) -> Variance:
    """A ratio's terms add up to 0, so they need no centring."""
    rows = top.moments.rows[GAINED] + top.moments.rows[LOST]
    return combine(np.stack(spread[:3]), spread, throttling, rows, (NOISE * points.control) ** 2)


def ratio_lacks(points: Points, top: Fit, bottom: Fit, variance: Variance) -> list[Lack]:
    """`variance` is the denominator's."""
    errors = np.stack([variance.control, variance.effect + 2 * variance.cross + variance.control])
    totals = np.stack([bottom.points.control, bottom.points.treatment])
    shaky = errors[:, ASSISTED] > (_MOST_RELATIVE_ERROR * totals[:, ASSISTED]) ** 2
    return [
        (np.isnan(points.effect), Status.NO_DENOMINATOR),
        (shaky[0] | shaky[1], Status.RARE_DENOMINATOR),
        ((top.points.control == 0) & (top.points.treatment == 0), Status.ALL_ZERO),
    ]
