"""Decide what the data can support, and put the results together."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from budgetlab.inference.fit import FEWEST_FOR_INTERVAL, NOISE, Fit, Points, identical
from budgetlab.inference.intervals import critical_value, lift_interval, p_value
from budgetlab.inference.moments import HT, SHARED, Spread, divide
from budgetlab.inference.variance import Variance
from budgetlab.market import Flags, Floats, Ints

# A handful of observations can all fit by chance, as when each is a 0 or a 1.
FEWEST_FOR_EXACT = 20


class Status(IntEnum):
    """Those up to IDENTICAL have an interval for the effect."""

    OK = 0
    NO_LIFT = 1
    EXACT = 2
    IDENTICAL = 3
    EMPTY_ARM = 4
    TOO_FEW = 5
    ALL_ZERO = 6
    NO_DENOMINATOR = 7
    RARE_DENOMINATOR = 8
    TOO_LARGE = 9


Lack = tuple[Flags, Status]  # where a reason to give no interval applies

NOTES: dict[Status, str | None] = {
    Status.OK: None,
    Status.NO_LIFT: "The lift has no interval: control's total is zero or too uncertain.",
    Status.EXACT: (
        "The observations show no variance around the estimator's fit, so the standard error is 0. "
        "The estimate is exact if the unobserved candidates follow the same fit."
    ),
    Status.IDENTICAL: "The policies are identical here, so the effect is exactly 0.",
    Status.EMPTY_ARM: (
        "Too few observations: one arm is empty, so the policies cannot be compared. "
        "None of the candidates that it favours was observed."
    ),
    Status.TOO_FEW: (
        f"Too few observations for an interval: each arm needs {FEWEST_FOR_INTERVAL} where the "
        f"policies differ, and {FEWEST_FOR_EXACT} in all if they show no variance."
    ),
    Status.ALL_ZERO: (
        "Every observed value is 0 where the policies differ, so there is no interval: "
        "rare events cannot be told from none. Collect more traffic."
    ),
    Status.NO_DENOMINATOR: "The ratio has no value: its denominator is 0 under a policy.",
    Status.RARE_DENOMINATOR: (
        "The ratio has no interval: its denominator rests on too few observations under a policy."
    ),
    Status.TOO_LARGE: "The values are too large to compute an interval. Use a larger unit.",
}


class Intervals(NamedTuple):
    """(5, n): the interval is effect ± critical·std_error; std_error is NaN where there is none."""

    effect: Floats
    std_error: Floats
    critical: Floats
    status: Ints


@dataclass(frozen=True)
class Estimates:
    """(slices, 5), in the order of ESTIMATORS. NaN means not available, and the note says why."""

    effect: Floats
    std_error: Floats
    ci_low: Floats
    ci_high: Floats
    p_value: Floats
    control_total: Floats
    treatment_total: Floats
    lift: Floats  # effect / |control_total|
    lift_low: Floats
    lift_high: Floats
    status: Ints
    observations: Ints  # (slices,)

    @property
    def note(self) -> NDArray[np.object_]:
        """(slices, 5): a sentence, or None where there is nothing to add."""
        return np.array([NOTES[status] for status in Status], object)[self.status]


def judge(fit: Fit, variance: Variance, *lacks: Lack) -> Ints:
    """(5, n): the first status that applies. `lacks` are the reasons peculiar to a metric."""
    thin, rows = fit.thin[:SHARED], fit.moments.rows[:SHARED]
    exact = variance.effect == 0
    reasons = [
        (identical(fit.population), Status.IDENTICAL),
        ((thin & (rows == 0)).any(axis=0), Status.EMPTY_ARM),
        (thin.any(axis=0), Status.TOO_FEW),
        *lacks,
        (~np.isfinite(variance.effect + variance.inverse_df), Status.TOO_LARGE),
        (np.isnan(fit.points.effect), Status.EMPTY_ARM),
        (exact & (rows.sum(axis=0) < FEWEST_FOR_EXACT), Status.TOO_FEW),
        (exact, Status.EXACT),
    ]
    status = np.zeros(variance.effect.shape, np.int64)
    for applies, reason in reversed(reasons):
        np.copyto(status, reason, where=applies)
    return status


def all_zero(spread: Spread) -> Lack:
    return spread.yy[HT] == 0, Status.ALL_ZERO


@np.errstate(all="ignore")
def conclude(points: Points, variance: Variance, status: Ints, alpha: float) -> Intervals:
    std_error = np.where(status <= Status.EXACT, np.sqrt(variance.effect), np.nan)
    std_error[status == Status.IDENTICAL] = 0.0
    # With no standard error to dwarf it, rounding would pass for a certain effect.
    rounding = np.abs(points.effect) <= NOISE * np.abs(points.control)
    effect = np.where((std_error == 0) & rounding, 0.0, points.effect)
    return Intervals(effect, std_error, critical_value(variance.inverse_df, alpha), status)


@np.errstate(all="ignore")
def tabulate(
    fit: Fit, points: Points, variance: Variance, intervals: Intervals, observations: Ints
) -> Estimates:
    """Add p-values and lifts. Among several slices, one with too few observations has no number."""
    effect, std_error, critical, status = intervals
    control, treatment = points.control, points.treatment
    if len(observations) > 1:
        blank = (status == Status.EMPTY_ARM) | (status == Status.TOO_FEW)
        effect, control, treatment = np.where(blank, np.nan, [effect, control, treatment])

    lift = divide(effect, np.abs(control), np.nan)
    low, high = lift_interval(effect, control, variance, critical)
    low, high = np.where(np.isnan(std_error) | fit.thin[SHARED], np.nan, [low, high])
    low, high = np.where(status == Status.IDENTICAL, lift, [low, high])
    columns = (
        effect,
        std_error,
        effect - critical * std_error,
        effect + critical * std_error,
        p_value(effect, std_error, variance.inverse_df),
        control,
        treatment,
        lift,
        low,
        high,
    )
    finite = [np.where(np.isfinite(column), column, np.nan).T for column in columns]
    status = np.where((status == Status.OK) & np.isnan(low), Status.NO_LIFT, status)
    return Estimates(*finite, status.T, observations)  # type: ignore[call-arg]
