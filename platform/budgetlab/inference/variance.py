"""The second pass: from sums of residuals to variances and degrees of freedom."""

from typing import NamedTuple, TypeVar

import numpy as np

from budgetlab.inference.fit import NOISE, Fit
from budgetlab.inference.moments import (
    GAINED,
    HAJEK,
    HAJEK_PLUGIN,
    HT,
    LOST,
    PLUGIN,
    TWIN,
    BuyerSums,
    Spread,
    divide,
    policy_sums,
)
from budgetlab.market import Floats

# Where one term is all of the variance, t with 2 degrees of freedom reaches about as far as the
# exact Poisson bound for a single event: 4.3 standard errors against 4.6.
_FEWEST_DF = 2


class Variance(NamedTuple):
    """(5, n): the covariance matrix of an effect and its control total."""

    effect: Floats
    cross: Floats
    control: Floats
    inverse_df: Floats  # 1 / the degrees of freedom


Number = TypeVar("Number", float, Floats)  # The trial kernel compiles these for single numbers.


def residual_sums(
    inverse: Number,
    inverse_m: Number,
    inverse_u: Number,
    intercept: Number,
    slope: Number,
    mean: Number,
) -> tuple[Number, Number, Number]:
    """A buyer's Σ r/p in one group, for assisted, ht and hajek."""
    return (
        inverse_u - intercept * inverse - slope * inverse_m,
        inverse_u,
        inverse_u - mean * inverse,
    )


def buyer_term(
    gained: Number, lost: Number, k_gained: Number, k_mixed: Number, k_lost: Number
) -> tuple[Number, Number, Number, Number]:
    """r̄ᵀKr̄, its cross and control parts, and its square. Control's part is minus LOST's."""
    mixed, control = k_mixed * gained * lost, k_lost * lost * lost
    term = k_gained * gained * gained + 2 * mixed + control
    return term, -mixed - control, control, term * term


def buyer_residuals(
    sums: BuyerSums, intercept: Floats, slope: Floats, means: Floats, whole: Floats
) -> Floats:
    """(3, 2, ...): r̄, a buyer's mean residual in GAINED and LOST for assisted, ht and hajek.

    `whole` is the buyer's Σ 1/p over all segments, so that r̄ shrinks with a segment's share of it.
    The line and Hájek's (control, treatment) `means` must broadcast against the sums.
    """
    return divide(np.stack(residual_sums(*sums, intercept[:2], slope[:2], means[::-1])), whole)


def throttling_terms(residuals: Floats, covariance: Floats) -> Floats:
    """(4, 3, ...): each buyer's `buyer_term`. `covariance` is K, (2, 2, ...)."""
    entries = (covariance[GAINED, GAINED], covariance[GAINED, LOST], covariance[LOST, LOST])
    return np.stack(buyer_term(residuals[:, GAINED], residuals[:, LOST], *entries))


def combine(
    gram: Floats, spread: Spread, throttling: Floats | None, rows: Floats, noise: Floats
) -> Variance:
    """Add the summed `throttling_terms` to the (3, 5, n) `gram` of independent items.

    Satterthwaite's rule gives 1/df = Σy⁴ / 2V², counting a buyer's term as one more y². Skewness
    adds (Σy³)² / V³, which widens the t interval about as much as the Edgeworth expansion of a
    studentised mean asks for (Hall, 1992). A variance under `noise` is rounding, and becomes 0.
    """
    effect, cross, control = gram
    second, fourth = spread.yy[:3], spread.yyyy
    if throttling is not None:
        added, added_control = np.maximum(throttling[0], 0), np.maximum(throttling[2], 0)
        bound = np.sqrt(added * added_control)
        relative = divide(spread.yy, second[TWIN], 1.0)
        effect = effect + relative * added[TWIN]
        cross = cross + relative * np.clip(throttling[1], -bound, bound)[TWIN]
        control = control + relative * added_control[TWIN]
        second, fourth = second + added, fourth + np.where(added > 0, throttling[3], 0)
    skew = divide(spread.yyy, second)
    inverse_df = divide(divide(fourth, 2 * second) + skew * skew, second)
    inverse_df = np.clip(inverse_df, 1 / np.maximum(rows - 1, _FEWEST_DF), 1 / _FEWEST_DF)
    exact = effect <= noise
    return Variance(
        np.where(exact, 0.0, effect), np.where(exact, 0.0, cross), control, inverse_df[TWIN]
    )


@np.errstate(all="ignore")
def total_variance(fit: Fit, spread: Spread, throttling: Floats | None, items: Floats) -> Variance:
    """Σ (y − ȳ)² over `items`, of which an unserved one has y = 0, plus throttling's part."""
    rows = fit.moments.rows
    items = np.maximum(np.maximum(items, rows.sum(axis=0)), 2)
    gram = np.stack([spread.yy, spread.yz, spread.zz])
    noise = np.tile(NOISE**2 * (spread.yy[HT] + spread.zz[HT]), (len(TWIN), 1))

    for estimator in (HT, PLUGIN):
        y, z = fit.points.effect[estimator], fit.points.control[estimator]
        centred = gram[:, estimator] - np.stack([y * y, y * z, z * z]) / items
        gram[:, estimator] = centred * (items / (items - 1))
        noise[estimator] = NOISE * spread.yy[estimator]

    # Hájek's terms take their policy's g-weight, and the leverage of an average observation.
    policy_rows = np.maximum(policy_sums(rows, rows * (fit.population.overlap > 0)), 2)
    for estimator, gains in zip((HAJEK, HAJEK_PLUGIN), fit.gains, strict=True):
        control, treatment = gains * policy_rows / (policy_rows - 1)
        yy, yz, zz = gram[:, estimator]
        gap = treatment - control
        gram[:, estimator] = (
            treatment * (treatment * yy + 2 * gap * yz) + gap * gap * zz,
            control * (treatment * yz + gap * zz),
            control * control * zz,
        )
    return combine(gram, spread, throttling, rows[GAINED] + rows[LOST], noise)
