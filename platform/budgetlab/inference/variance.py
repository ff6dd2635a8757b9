"""The second pass: from sums of residuals to variances and degrees of freedom."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from budgetlab.inference.fit import NOISE, Fit, Number
from budgetlab.inference.moments import (
    ARMS,
    ASSISTED,
    GAINED,
    HAJEK,
    HAJEK_PLUGIN,
    HT,
    LOST,
    PLUGIN,
    TWIN,
    TWINS,
    BuyerSums,
    Powers,
    Spread,
    Terms,
    divide,
    policy_sums,
)
from budgetlab.market import Flags, Floats

# Where one term is all of the variance, t with 2 degrees of freedom reaches about as far as the
# exact Poisson bound for a single event: 4.3 standard errors against 4.6.
_FEWEST_DF = 2
# Cochran's rule: a mean is near normal with this many observations for each unit of skewness².
_ROWS_PER_SKEW = 25
_UNEVEN = 4  # One arm's observations weigh this many times the other's in a split of 20% to 80%.
_SURE = 3  # standard errors


class Variance(NamedTuple):
    """(5, n): the covariance matrix of an effect and its control total."""

    effect: Floats
    cross: Floats
    control: Floats
    inverse_df: Floats  # 1 / the degrees of freedom

    @classmethod
    def of(cls, matrix: Floats, inverse_df: Floats) -> "Variance":
        """`inverse_df` is that of the twin estimators."""
        effect, cross, control = matrix
        return cls(effect, cross, control, inverse_df[TWIN])


class Uncertainty(NamedTuple):
    """An interval reaches as far as any of the `variances` asks. They are in squares of `unit`."""

    variances: list[Variance]  # The first takes each arm's own spread.
    exact: Flags  # (5, n): the observations show no variance around the fit
    unit: Floats | float


class Sources(NamedTuple):
    """What varies from one run to the next, in multiples of `unit`."""

    spread: Spread
    throttling: Floats | None  # the summed `throttling_terms`
    traffic: Sequence[Powers]  # (3, n): one or more measures of the known part's variance
    unseen: Terms  # (3, 2, n): from `unseen_terms`
    unit: Floats | float = 1.0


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


def _pooled(arm_yy: Floats, rows: Floats, weight: Floats) -> Floats:
    """(3, n): the residual variance of both arms together. `weight` is each arm's Σ (b/p)²."""
    return divide((rows * divide(arm_yy, weight)).sum(axis=1), rows.sum(axis=0))


def _pooling(fit: Fit, sources: Sources, arm_scale: Floats | None) -> Floats:
    """(3, 2, n): what each arm's variance gains when the residual variance is pooled over both.

    An arm that is too small for the skew of the pooled residuals has probably missed their tail,
    and pools in full. A large one keeps its own, and so do even arms, unless one saw only zeros:
    the lift would then be -100% for certain. Where one arm's values are surely smaller than the
    other's, its residuals may be smaller in proportion.
    """
    yy, rows, weight = (
        sources.spread.arm_yy,
        fit.moments.rows[ARMS],
        fit.moments.weight_squares[ARMS],
    )
    each = np.sqrt(divide(weight, rows))
    uneven = np.clip((divide(each.max(axis=0), each.min(axis=0)) - 1) / (_UNEVEN - 1), 0, 1)
    uneven[((yy[HT] == 0) & (rows > 0)).any(axis=0)] = 1
    weight = weight if arm_scale is None else weight * arm_scale**2
    pooled = _pooled(yy, rows, weight)
    cubes = divide(np.abs(sources.spread.arm_yyy), weight) * np.sqrt(divide(rows, weight))
    skew = divide((rows * cubes).sum(axis=1), rows.sum(axis=0) * pooled * np.sqrt(pooled))
    share = uneven * np.minimum(divide(_ROWS_PER_SKEW * skew * skew, rows.min(axis=0)), 1) ** 2
    pooled_yy = pooled[:, None] * weight
    if arm_scale is None:
        level = np.abs(fit.line.intercept[ARMS]) / sources.unit
        doubt = _SURE * np.sqrt(divide(pooled_yy[ASSISTED], fit.population.mass[ARMS] ** 2).sum(0))
        weight = weight * np.minimum(divide(level + doubt, level.max(axis=0), 1.0), 1) ** 2
        scaled = _pooled(yy, rows, weight)[:, None] * weight
        less = scaled.sum(axis=1, keepdims=True) < pooled_yy.sum(axis=1, keepdims=True)
        pooled_yy = np.where(less, scaled, pooled_yy)
    gains: Floats = share[:, None] * (pooled_yy - yy)
    return gains


def combine(
    fit: Fit, gram: Floats, sources: Sources, noise: Floats, arm_scale: Floats | None = None
) -> Uncertainty:
    """Add throttling and traffic to the (3, 5, n) `gram` of independent observations.

    Satterthwaite's rule gives 1/df = Σy⁴ / 2V², counting a buyer's term as one more y². Skewness
    adds (Σy³)² / V³, which widens the t interval about as much as the Edgeworth expansion of a
    studentised mean asks for (Hall, 1992). A variance under `noise` is rounding, and becomes 0.
    """
    powers, rows = sources.spread.powers, fit.moments.rows[ARMS]
    second, third, fourth = powers.yy[:TWINS], powers.yyy, powers.yyyy
    relative = divide(powers.yy, second[TWIN], 1.0)
    if sources.throttling is not None:
        throttling = sources.throttling
        added, added_control = np.maximum(throttling[0], 0), np.maximum(throttling[2], 0)
        bound = np.sqrt(added * added_control)
        tied = np.stack([added, np.clip(throttling[1], -bound, bound), added_control])
        gram = gram + relative * tied[:, TWIN]
        second, fourth = second + added, fourth + np.where(added > 0, throttling[3], 0)
    exact = gram[0] <= noise
    gram[:2] *= ~exact
    gains = _pooling(fit, sources, arm_scale)
    pooling = np.stack([gains.sum(axis=1), -gains[:, LOST], gains[:, LOST]])[:, TWIN]
    pooling *= relative * ~exact
    unseen = Powers(*(each.sum(axis=1) for each in Powers.of(sources.unseen)))

    variances = []
    for traffic in sources.traffic:
        more = traffic.plus(unseen)
        whole, squares = gram + np.stack(more[:3])[:, TWIN], second + more.yy
        whole[:2] *= whole[0] > noise
        skew = divide(third + more.yyy, squares)
        tails = divide(divide(fourth + more.yyyy, 2 * squares) + skew * skew, squares)
        least = divide(second, squares) ** 2 / np.maximum(rows.sum(axis=0) - 1, _FEWEST_DF)
        variances += [
            Variance.of(whole, np.clip(tails, least, 1 / _FEWEST_DF)),
            Variance.of(whole + pooling, least),
        ]
    return Uncertainty(variances, exact, sources.unit)


@np.errstate(all="ignore")
def total_uncertainty(fit: Fit, sources: Sources, items: int) -> Uncertainty:
    """Σ (y − ȳ)² over the `items`, of which an unserved one has y = 0, and all that adds to it."""
    rows, powers = fit.moments.rows, sources.spread.powers
    count = np.maximum(rows.sum(axis=0), max(items, 2))
    gram = np.stack(powers[:3])
    noise = np.tile(fit.precision**2 * powers.yy[HT], (len(TWIN), 1))

    for estimator in (HT, PLUGIN):
        y, z = (each[estimator] / sources.unit for each in fit.points[:2])
        centred = gram[:, estimator] - np.stack([y * y, y * z, z * z]) / count
        gram[:, estimator] = centred * (count / (count - 1))
        noise[estimator] = NOISE * powers.yy[estimator]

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
    return combine(fit, gram, sources, noise)
