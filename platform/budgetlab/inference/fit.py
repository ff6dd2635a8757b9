"""The first pass: fit the observations, and give each estimator's effect and totals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from budgetlab.inference.moments import (
    ARMS,
    GAINED,
    LOST,
    SHARED,
    Moments,
    Population,
    divide,
    policy_sums,
)
from budgetlab.market import Flags, Floats

FEWEST_FOR_INTERVAL = 5  # observations in a group
FEWEST_FOR_SLOPE = 10
_MOST_LEVERAGE = 0.9  # A residual is divided by 1 − its leverage, as in HC3.
_ALONE = 0.9999  # With more leverage than this, an observation alone sets the slope.
# Differences below this share of the values themselves are the rounding of long sums.
NOISE = 1e-11
_GRAIN = 2e-15  # the rounding of a single value

Number = TypeVar("Number", float, Floats)  # The trial kernel compiles some formulas for numbers.


class Line(NamedTuple):
    """(3, n): a group's fit f = intercept + slope·m, and what scales its residuals.

    An observation's g-weight (Särndal, Swensson and Wretman, 1989) is gain + gain_slope·m, and
    its leverage is (b/p)·(leverage + leverage_slope·(m − drift)²).
    """

    centre: Floats
    intercept: Floats
    slope: Floats
    gain: Floats
    gain_slope: Floats
    drift: Floats  # the observations' weighted mean of m
    leverage: Floats
    leverage_slope: Floats


class Points(NamedTuple):
    """(5, n), NaN where an estimator has no value."""

    effect: Floats
    control: Floats
    treatment: Floats


@dataclass(frozen=True)
class Fit:
    population: Population
    moments: Moments  # of the values less any offset
    line: Line
    thin: Flags  # (3, n): the group matters, and has too few observations for an interval
    means: Floats  # (2, 2, n): Hájek's means, with p and with x, for control and for treatment
    gains: Floats  # (2, 2, n): a policy's Σ w over its estimate from the observations
    points: Points
    precision: Floats | float = NOISE  # the share of a value that may be rounding


def left_out_residual(residual: Number, explained: Number, leverage: Number) -> Number:
    """About what a fit without this observation would miss it by. If it alone sets the slope, the
    line passes through it, and what the slope `explained` is the miss."""
    excess = (leverage > _MOST_LEVERAGE) * (leverage - _MOST_LEVERAGE)
    return residual / (1 - leverage + excess) + (leverage > _ALONE) * explained


def least_squares(centre: Floats, mass: Floats, sums: Sequence[Floats]) -> Line:
    """Weighted least squares of u on m, apart for each group, from the first six of Moments."""
    rows, weight, weight_m, weight_mm, weight_u, weight_mu = sums[:6]
    centre = np.broadcast_to(centre, rows.shape)
    leverage = divide(np.ones(1), weight)
    drift, level = weight_m * leverage, weight_u * leverage
    scatter = weight_mm - drift * weight_m
    rounding = 1e-8 * weight_mm + weight * (NOISE * centre) ** 2
    sloped = (rows >= FEWEST_FOR_SLOPE) & (scatter > rounding)
    leverage_slope = np.where(sloped, 1 / scatter, 0.0)
    slope = (weight_mu - drift * weight_u) * leverage_slope
    gain_slope = -mass * drift * leverage_slope
    gain = mass * leverage - gain_slope * drift
    intercept = level - slope * drift
    return Line(centre, intercept, slope, gain, gain_slope, drift, leverage, leverage_slope)


def _lend_lines(population: Population, rows: Floats, line: Line) -> Flags:
    """Give a slight group with few observations another's line, and return those left thin.

    A group is slight if a miss of one standard deviation on all of its candidates would be under
    half of the lender's standard error. Its own residuals still correct the borrowed line.
    """
    mass = np.broadcast_to(population.mass, rows.shape)
    thin: Flags = (rows < FEWEST_FOR_INTERVAL) & (mass > 0)
    group, column = np.nonzero(thin)
    fuller = np.where(rows[GAINED, column] >= rows[LOST, column], GAINED, LOST)
    lender = np.where(group == SHARED, fuller, GAINED + LOST - group), column
    slight = (rows[lender] >= FEWEST_FOR_INTERVAL) & (
        2 * mass[group, column] * np.sqrt(rows[lender]) <= mass[lender]
    )
    thin[group, column] = ~slight

    borrows = slight | ((group == SHARED) & (rows[group, column] == 0))
    own, lender = (group[borrows], column[borrows]), (lender[0][borrows], column[borrows])
    shift = line.centre[own] - line.centre[lender]
    line.intercept[own] = line.intercept[lender] + line.slope[lender] * shift
    line.slope[own] = line.slope[lender]
    line.gain[own], line.leverage[own] = 1.0, 0.0
    return thin


def _assisted(population: Population, sums: Moments, line: Line, thin: Flags) -> Floats:
    """(3, n): Σ_all w·f + Σ w·(u − f)/p for the difference and for each policy."""
    by_mass = (
        line.intercept * (population.mass - sums.weight)
        - line.slope * sums.weight_m
        + sums.weight_u
    )
    overlap_m = population.overlap_mean - line.centre * population.overlap
    by_overlap = (
        line.intercept * (population.overlap - sums.overlap)
        + line.slope * (overlap_m - sums.overlap_m)
        + sums.overlap_u
    )
    unseen = thin & (sums.rows == 0)
    unseen[SHARED] &= sums.rows.sum(axis=0) == 0
    by_mass[unseen] = np.nan
    by_overlap[unseen & (population.overlap > 0)] = np.nan
    return _contrast(by_mass, by_overlap)


def _contrast(by_mass: Floats, by_overlap: Floats) -> Floats:
    """(3, n): effect, control and treatment. What the policies share never enters the effect."""
    return np.vstack([by_mass[GAINED] - by_mass[LOST], policy_sums(by_mass, by_overlap)])


@np.errstate(all="ignore")
def fit_moments(population: Population, sums: Moments) -> Fit:
    line = least_squares(population.centre, population.mass, sums)
    thin = _lend_lines(population, sums.rows, line)
    ht = _contrast(sums.weight_u, sums.overlap_u)
    plugin = _contrast(sums.plugin_weight_u, sums.plugin_overlap_u)

    size = policy_sums(population.mass, population.overlap)
    seen = np.stack(
        [
            policy_sums(sums.weight, sums.overlap),
            policy_sums(sums.plugin_weight, sums.plugin_overlap),
        ]
    )
    means = divide(np.stack([ht[1:], plugin[1:]]), seen)
    totals = np.where((seen == 0) & (size > 0), np.nan, means * size)
    hajek, hajek_plugin = np.concatenate([totals[:, 1:] - totals[:, :1], totals], axis=1)

    assisted = _assisted(population, sums, line, thin)
    points = Points(*np.stack([assisted, ht, hajek, plugin, hajek_plugin], axis=1))
    points.effect[:, np.broadcast_to(identical(population), sums.rows.shape[1])] = 0.0
    return Fit(population, sums, line, thin, means, divide(size, seen), points)


def identical(population: Population) -> Flags:
    """(n,): whether the policies agree on every candidate."""
    agree: Flags = population.mass[GAINED] + population.mass[LOST] == 0
    return agree


def shifted(fit: Fit, offset: float) -> Fit:
    """The fit of u + offset, from that of u. Sums of u itself would lose its digits."""
    if offset == 0:
        return fit
    population, sums = fit.population, fit.moments
    whole = _contrast(population.mass, population.overlap)
    whole[0] *= np.abs(whole[0]) > NOISE / 10 * population.mass[ARMS].sum(axis=0)
    seen = (
        _contrast(sums.weight, sums.overlap),
        _contrast(sums.plugin_weight, sums.plugin_overlap),
    )
    ones = np.stack(np.broadcast_arrays(whole, seen[0], whole, seen[1], whole), axis=1)
    rest = np.abs(sums.weight_u[ARMS]).sum(axis=0)
    share = divide(rest, rest + abs(offset) * sums.weight[ARMS].sum(axis=0), 1.0)
    return replace(
        fit,
        line=fit.line._replace(intercept=fit.line.intercept + offset),
        means=fit.means + offset,
        points=Points(*(fit.points + offset * ones)),
        precision=NOISE * share + _GRAIN,
    )
