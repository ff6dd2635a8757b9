"""Decide what the data can support, and put the results together."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from budgetlab.inference.fit import FEWEST_FOR_INTERVAL, Fit, Points, identical
from budgetlab.inference.intervals import critical_value, lift_interval, p_value
from budgetlab.inference.moments import ARMS, HT, SHARED, Spread, divide
from budgetlab.inference.tails import Tails
from budgetlab.inference.traffic import FEWEST_PERIODS
from budgetlab.inference.variance import Uncertainty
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
    SILENT_COLUMN = 10
    FEW_PERIODS = 11


Lack = tuple[Flags, Status]  # where a reason to give no interval applies

NOTES: dict[Status, str | None] = {
    Status.OK: None,
    Status.NO_LIFT: "The lift has no interval: control's total is zero or too uncertain.",
    Status.EXACT: (
        "The observations show no variance around the estimator's fit, so the interval allows "
        "only for other traffic. It takes the unobserved candidates to follow the same fit."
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
    Status.SILENT_COLUMN: (
        "One of its logged columns is 0 in every observation where the policies differ, so there "
        "is no interval: rare events cannot be told from none. Collect more traffic, or leave "
        "that column out."
    ),
    Status.FEW_PERIODS: (
        "The policies' spend has no interval: budgets bind, which ties items together, so it needs "
        f"{FEWEST_PERIODS} whole budget periods, or both policies loaded as auction rules that can "
        "be replayed."
    ),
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


def judge(
    fit: Fit, uncertainty: Uncertainty, *lacks: Lack, sampled: bool = True, priced: bool = False
) -> Ints:
    """(5, n): the first status that applies. `lacks` are the reasons peculiar to a metric.

    A metric is `sampled` if it needs observations, and `priced` if it has a two-price cost.
    """
    thin, rows, own = fit.thin[ARMS] & sampled, fit.moments.rows[ARMS], uncertainty.variances[0]
    same = identical(fit.population)
    exact = uncertainty.exact & ~same & sampled
    reasons = [
        (same & ~(priced & fit.population.extra_spend.any(axis=0)), Status.IDENTICAL),
        ((thin & (rows == 0)).any(axis=0), Status.EMPTY_ARM),
        (thin.any(axis=0), Status.TOO_FEW),
        *lacks,
        (~np.isfinite(own.effect + own.inverse_df), Status.TOO_LARGE),
        (np.isnan(fit.points.effect), Status.EMPTY_ARM),
        (exact & (rows.sum(axis=0) < FEWEST_FOR_EXACT), Status.TOO_FEW),
        (exact, Status.EXACT),
    ]
    status = np.zeros(own.effect.shape, np.int64)
    for applies, reason in reversed(reasons):
        np.copyto(status, reason, where=applies)
    return status


def all_zero(spread: Spread) -> Lack:
    return spread.powers.yy[HT] == 0, Status.ALL_ZERO


@dataclass(frozen=True)
class Measurement:
    """A metric in every slice, from which intervals follow at any level with no further pass."""

    fit: Fit
    points: Points
    uncertainty: Uncertainty
    status: Ints  # (5, n)
    sampled: bool = True
    tails: Tails | None = None  # of the whole run's observations

    def _std_error(self, variance: Floats) -> Floats:
        std_error = np.sqrt(np.maximum(variance, 0)) * self.uncertainty.unit
        std_error[self.status > Status.EXACT] = np.nan
        std_error[self.status == Status.IDENTICAL] = 0.0
        return std_error

    @np.errstate(all="ignore")
    def intervals(self, alpha: float) -> Intervals:
        """The widest that any of the variances gives."""
        first, *others = self.uncertainty.variances
        variance, critical = first.effect.copy(), critical_value(first.inverse_df, alpha)
        for other in others:
            rival = (other.effect > variance) | (other.inverse_df > first.inverse_df)
            reach = np.zeros_like(critical)
            reach[rival] = critical_value(other.inverse_df[rival], alpha)
            wider = reach**2 * other.effect > critical**2 * variance
            variance[wider], critical[wider] = other.effect[wider], reach[wider]
        std_error, effect = self._std_error(variance), self.points.effect
        # With no standard error to dwarf it, rounding would pass for a certain effect.
        rounding = np.abs(effect) <= self.fit.precision * np.abs(self.points.control)
        effect = np.where((std_error == 0) & rounding, 0.0, effect)
        return Intervals(effect, std_error, critical, self.status)

    @np.errstate(all="ignore")
    def estimates(self, alpha: float, stretch: float = 1.0) -> Estimates:
        """`stretch` multiplies the critical values, as a confidence sequence does. Among several
        slices, one with too few observations has no number."""
        effect, std_error, critical, status = self.intervals(alpha)
        control, treatment = self.points.control, self.points.treatment
        observations = self.fit.moments.rows.sum(axis=0).astype(np.int64)
        if len(observations) > 1:
            blank = (status == Status.EMPTY_ARM) | (status == Status.TOO_FEW)
            effect, control, treatment = np.where(blank, np.nan, [effect, control, treatment])

        unit, variances = self.uncertainty.unit, self.uncertainty.variances
        ends = [
            lift_interval(
                effect / unit,
                control / unit,
                each,
                stretch * critical_value(each.inverse_df, alpha),
            )
            for each in variances
        ]
        low, high = np.min(ends, axis=(0, 1)), np.max(ends, axis=(0, 1))
        lift = divide(effect, np.abs(control), np.nan)
        unknown = np.isnan(std_error) | (self.fit.thin[SHARED] & self.sampled)
        low, high = np.where(unknown, np.nan, [low, high])
        low, high = np.where(status == Status.IDENTICAL, lift, [low, high])
        chances = [p_value(effect, self._std_error(v.effect), v.inverse_df) for v in variances]
        reach = stretch * critical * std_error
        return Estimates(
            effect=_by_slice(effect),
            std_error=_by_slice(std_error),
            ci_low=_by_slice(effect - reach),
            ci_high=_by_slice(effect + reach),
            p_value=_by_slice(np.max(chances, axis=0)),
            control_total=_by_slice(control),
            treatment_total=_by_slice(treatment),
            lift=_by_slice(lift),
            lift_low=_by_slice(low),
            lift_high=_by_slice(high),
            status=np.where((status == Status.OK) & np.isnan(low), Status.NO_LIFT, status).T,
            observations=observations,
        )


def _by_slice(column: Floats) -> Floats:
    return np.where(np.isfinite(column), column, np.nan).T
