"""For a batch of trials, the sums that the queries in sql/estimate give for one run.

`cells` has a row for each candidate that can be drawn, with the columns named below. `utility` has
a row for each trial, or one for all. `overlaps` says whether any candidate of a group has s > 0:
where policies are one-hot none has, and half of the sums need not be taken.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from budgetlab.compiled import inlined, kernel, summing_kernel
from budgetlab.inference.fit import MOST_LEVERAGE
from budgetlab.inference.moments import GAINED, LOST, UNUSED
from budgetlab.inference.variance import buyer_term, residual_sums
from budgetlab.market import Flags, Floats, Indices, Ints

WEIGHT, PLUGIN_WEIGHT, CENTRED, INVERSE, OVERLAP, PLUGIN_OVERLAP = range(6)  # b/p b/x m 1/p s/p s/x
_VALUE = INVERSE  # Once gathered, u takes that column.
Powers = tuple[float, float, float, float, float]

_residual_sums: Callable[..., Any] = inlined(residual_sums)
_buyer_term: Callable[..., Any] = inlined(buyer_term)


@kernel
def first_moments(
    served: Indices, bounds: Ints, cells: Floats, utility: Floats, overlaps: Flags
) -> Floats:
    """(13, 3, trials): the fields of Moments."""
    sums = np.empty((13, UNUSED, len(served)))
    for trial in range(len(served)):
        row = np.uint64(min(trial, len(utility) - 1))
        for g in range(UNUSED):
            places = range(np.uint64(bounds[trial, g]), np.uint64(bounds[trial, g + 1]))
            w = wm = wmm = wu = wmu = s = sm = su = v = vu = t = tu = 0.0
            for k in places:
                e = np.uint32(served[trial, k])
                weight, m, u = cells[e, WEIGHT], cells[e, CENTRED], utility[row, e]
                w, wm, wmm = w + weight, wm + weight * m, wmm + weight * m * m
                wu, wmu = wu + weight * u, wmu + weight * m * u
                v, vu = v + cells[e, PLUGIN_WEIGHT], vu + cells[e, PLUGIN_WEIGHT] * u
            if overlaps[g]:
                for k in places:
                    e = np.uint32(served[trial, k])
                    overlap, u = cells[e, OVERLAP], utility[row, e]
                    s, sm, su = s + overlap, sm + overlap * cells[e, CENTRED], su + overlap * u
                    t, tu = t + cells[e, PLUGIN_OVERLAP], tu + cells[e, PLUGIN_OVERLAP] * u
            rows = float(bounds[trial, g + 1] - bounds[trial, g])
            found = (rows, w, wm, wmm, wu, wmu, s, sm, su, v, vu, t, tu)
            for field in range(13):
                sums[field, g, trial] = found[field]
    return sums


@inlined
def _add(sums: Powers, y: float, z: float, overlapping: bool) -> Powers:
    """One more term in the fields of Spread."""
    yy = y * y
    yz, zz = (sums[1] + y * z, sums[2] + z * z) if overlapping else (0.0, 0.0)
    return sums[0] + yy, yz, zz, sums[3] + yy * y, sums[4] + yy * yy


@inlined
def _add_group(
    near: Floats, count: int, g: int, fit: Floats, overlapping: bool, spread: Floats
) -> None:
    """Add the terms of one group's gathered observations to one trial's (5, 5) `spread`."""
    intercept, slope, gain, gain_slope = fit[1], fit[2], fit[3], fit[4]
    drift, leverage, leverage_slope = fit[5], fit[6], fit[7]
    control, treatment, plugin_control, plugin_treatment = fit[8], fit[9], fit[10], fit[11]
    sign, lost = 1.0 * (g == GAINED) - 1.0 * (g == LOST), 1.0 * (g == LOST)
    assisted = ht = hajek = plugin = hajek_plugin = (0.0, 0.0, 0.0, 0.0, 0.0)
    for k in range(np.uint64(count)):
        m, u, weight = near[CENTRED, k], near[_VALUE, k], near[WEIGHT, k]
        pull = weight * (leverage + leverage_slope * (m - drift) * (m - drift))
        residual = (gain + gain_slope * m) * (u - intercept - slope * m)
        residual /= 1 - (pull if pull < MOST_LEVERAGE else MOST_LEVERAGE)
        w0 = weight * lost + (near[OVERLAP, k] if overlapping else 0.0)
        assisted = _add(assisted, weight * sign * residual, w0 * residual, overlapping)
    for k in range(np.uint64(count)):
        u, d, plugin_d = near[_VALUE, k], near[WEIGHT, k] * sign, near[PLUGIN_WEIGHT, k] * sign
        w0 = near[WEIGHT, k] * lost + (near[OVERLAP, k] if overlapping else 0.0)
        ht = _add(ht, d * u, w0 * u, overlapping)
        y = d * (u - treatment) + w0 * (control - treatment)
        hajek = _add(hajek, y, w0 * (u - control), overlapping)
        w0 = near[PLUGIN_WEIGHT, k] * lost + (near[PLUGIN_OVERLAP, k] if overlapping else 0.0)
        plugin = _add(plugin, plugin_d * u, w0 * u, overlapping)
        y = plugin_d * (u - plugin_treatment) + w0 * (plugin_control - plugin_treatment)
        hajek_plugin = _add(hajek_plugin, y, w0 * (u - plugin_control), overlapping)
    unused = (0.0, 0.0)  # Plug-in estimators take their higher powers from their twins.
    found = (assisted, ht, hajek, plugin[:3] + unused, hajek_plugin[:3] + unused)
    for estimator in range(5):
        yy, yz, zz, yyy, yyyy = found[estimator]
        # Without overlap, z is 0 in GAINED and −y in LOST.
        for field, power in enumerate(
            (yy, yz if overlapping else -lost * yy, zz if overlapping else lost * yy, yyy, yyyy)
        ):
            spread[field, estimator] += power


@summing_kernel
def second_moments(
    served: Indices,
    bounds: Ints,
    cells: Floats,
    utility: Floats,
    overlaps: Flags,
    fits: Floats,
    slot: Indices,
    covariance: Floats,
) -> tuple[Floats, Floats]:
    """(5, 5, trials) for Spread, and (4, 3, trials): the summed `throttling_terms`.

    `fits` is (12, 3, trials): Line's fields, then Hájek's means. `slot` is each cell's row in
    `covariance`, or one past the last for a buyer that is never throttled.
    """
    trials, slots = len(served), len(covariance)
    spreads, throttling = np.empty((5, 5, trials)), np.empty((4, 3, trials))
    near, residuals = np.empty((6, served.shape[1])), np.empty((slots + 1, UNUSED, 3))
    fit, spread = np.empty(12), np.empty((5, 5))
    for trial in range(trials):
        row = np.uint64(min(trial, len(utility) - 1))
        residuals.fill(0.0)
        spread.fill(0.0)
        for g in range(UNUSED):
            start, count = np.uint64(bounds[trial, g]), bounds[trial, g + 1] - bounds[trial, g]
            for field in range(12):
                fit[field] = fits[field, g, trial]
            # Gather, so that the sums vectorise; and on the way find each buyer's mean residuals.
            k = np.uint64(0)
            while k < np.uint64(count):
                j, inverse, inverse_m, inverse_u = (
                    slot[np.uint32(served[trial, start + k])],
                    0.0,
                    0.0,
                    0.0,
                )
                while k < np.uint64(count):
                    e = np.uint32(served[trial, start + k])
                    if slot[e] != j:
                        break
                    m, u, weight = cells[e, CENTRED], utility[row, e], cells[e, INVERSE]
                    near[WEIGHT, k], near[PLUGIN_WEIGHT, k] = (
                        cells[e, WEIGHT],
                        cells[e, PLUGIN_WEIGHT],
                    )
                    near[CENTRED, k], near[_VALUE, k] = m, u
                    inverse, inverse_m, inverse_u = (
                        inverse + weight,
                        inverse_m + weight * m,
                        inverse_u + weight * u,
                    )
                    k += np.uint64(1)
                sums = _residual_sums(
                    inverse, inverse_m, inverse_u, fit[1], fit[2], fit[8 + (g == GAINED)]
                )
                for estimator in range(3):
                    residuals[j, g, estimator] = sums[estimator] * (1 / inverse)
            if overlaps[g]:
                for k in range(np.uint64(count)):
                    e = np.uint32(served[trial, start + k])
                    near[OVERLAP, k], near[PLUGIN_OVERLAP, k] = (
                        cells[e, OVERLAP],
                        cells[e, PLUGIN_OVERLAP],
                    )
                _add_group(near, count, g, fit, True, spread)
            else:
                _add_group(near, count, g, fit, False, spread)
        for field in range(5):
            for estimator in range(5):
                spreads[field, estimator, trial] = spread[field, estimator]
        for estimator in range(3):
            added = cross = control = square = 0.0
            for j in range(slots):
                gained, lost = residuals[j, GAINED, estimator], residuals[j, LOST, estimator]
                term = _buyer_term(
                    gained, lost, covariance[j, 0, 0], covariance[j, 0, 1], covariance[j, 1, 1]
                )
                added, cross, control, square = (
                    added + term[0],
                    cross + term[1],
                    control + term[2],
                    square + term[3],
                )
            for field, total in enumerate((added, cross, control, square)):
                throttling[field, estimator, trial] = total
    return spreads, throttling
