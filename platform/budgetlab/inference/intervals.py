"""Student's t intervals, their p-values, and Fieller's interval for a lift."""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.polynomial import Chebyshev

from budgetlab.inference.moments import divide
from budgetlab.inference.variance import Variance
from budgetlab.market import Floats

SMALLEST_P_VALUE = 1e-300
# From here on, Hill's (1970) normalising transform is exact to 1e-9, and saves importing SciPy.
_MANY_DF = 300
_erfc = np.vectorize(math.erfc, otypes=[float])


def _near_normal(inverse_df: Floats) -> bool:
    return not (inverse_df > 1 / _MANY_DF).any()


def _hill(inverse_df: Floats) -> tuple[Floats, Floats, Floats]:
    """With w² = a·ln(1 + t²/df), w + c·(w³ + 3w) is normal. These are df, a and c."""
    df = 1 / np.maximum(inverse_df, 1e-15)
    return df, df - 0.5, 1 / (48 * (df - 0.5) ** 2)


@lru_cache(maxsize=16)
def _log_quantile(alpha: float) -> Chebyshev:
    from scipy.special import stdtrit

    def exact(inverse_df: Floats) -> Floats:
        logs: Floats = np.log(-stdtrit(1 / inverse_df, alpha / 2))
        return logs

    return Chebyshev.interpolate(exact, 48, domain=[0, 1]).trim(1e-9)


def critical_value(inverse_df: Floats, alpha: float) -> Floats:
    """The two-sided t quantile, to 1e-7. Inverting it afresh would cost as much as a trial."""
    if _near_normal(inverse_df):
        z, (df, a, c) = -NormalDist().inv_cdf(alpha / 2), _hill(inverse_df)
        return np.sqrt(df * np.expm1((z - c * (z**3 + 3 * z)) ** 2 / a))
    quantile: Floats = np.exp(_log_quantile(alpha)(inverse_df))
    return quantile


def p_value(effect: Floats, std_error: Floats, inverse_df: Floats) -> Floats:
    """Two-sided, never 0, and under alpha exactly when the interval leaves out 0."""
    distance = np.where(effect == 0, 0 * std_error, divide(np.abs(effect), std_error, np.inf))
    df, a, c = _hill(inverse_df)
    if _near_normal(inverse_df):
        w = np.sqrt(a * np.log1p(distance**2 / df))
        tails = _erfc((w + c * (w**3 + 3 * w)) / math.sqrt(2))
    else:
        from scipy.special import stdtr

        tails = 2 * stdtr(df, -distance)
    return np.asarray(np.maximum(tails, SMALLEST_P_VALUE))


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
