"""Student's t intervals, their p-values, and Fieller's interval for a lift."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import special

from budgetlab.inference.moments import divide
from budgetlab.inference.variance import Variance
from budgetlab.market import Floats

SMALLEST_P_VALUE = 1e-300


@lru_cache(maxsize=16)
def _log_quantile(alpha: float) -> Chebyshev:
    def exact(inverse_df: Floats) -> Floats:
        logs: Floats = np.log(-special.stdtrit(1 / inverse_df, alpha / 2))
        return logs

    return Chebyshev.interpolate(exact, 48, domain=[0, 1]).trim(1e-9)


def critical_value(inverse_df: Floats, alpha: float) -> Floats:
    """The two-sided t quantile, to 1e-7. Inverting it afresh would cost as much as a trial."""
    quantile: Floats = np.exp(_log_quantile(alpha)(inverse_df))
    return quantile


def p_value(effect: Floats, std_error: Floats, inverse_df: Floats) -> Floats:
    """Two-sided, never 0, and under alpha exactly when the interval leaves out 0."""
    distance = np.where(effect == 0, 0 * std_error, divide(np.abs(effect), std_error, np.inf))
    tails: Floats = np.maximum(2 * special.stdtr(1 / inverse_df, -distance), SMALLEST_P_VALUE)
    return tails


@np.errstate(all="ignore")
def lift_interval(
    effect: Floats, control: Floats, variance: Variance, critical: Floats
) -> tuple[Floats, Floats]:
    """Every L for which effect − L·|control| cannot be told from 0 (Fieller, 1954).

    It leaves out 0 exactly when the effect's interval does. Where the control total itself cannot
    be told from 0 the set is unbounded, and the ends are NaN.
    """
    lift = effect / np.abs(control)
    scale = (critical / control) ** 2
    cross, wobble = scale * variance.cross * np.sign(control), scale * variance.control
    at_lift = np.maximum(scale * variance.effect - 2 * lift * cross + lift**2 * wobble, 0)
    lean = lift * wobble - cross
    room = np.where(wobble < 1, 1 - wobble, np.nan)
    reach = np.sqrt(lean**2 + room * at_lift)
    return lift + (lean - reach) / room, lift + (lean + reach) / room
