"""For a batch of trials, the sums that inference/passes.py gives for one run.

`cells` has a row for each candidate that can be drawn, with the columns named below. `utility` has
a row for each trial, or one for all. `overlaps` says whether any candidate of a group has s > 0:
where policies are one-hot none has, and half of the sums need not be taken.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from budgetlab.compiled import inlined, lowest_bit, summing_kernel
from budgetlab.inference.fit import left_out_residual
from budgetlab.inference.moments import GAINED, LOST, SHARED, UNUSED, Moments
from budgetlab.inference.variance import buyer_term, residual_sums
from budgetlab.market import Flags, Floats, Indices
from budgetlab.simulation.serving import ONE, Lottery, Words

# b/p, b/x, m, 1/p, s/p, s/x and c
COLUMNS = WEIGHT, PLUGIN_WEIGHT, CENTRED, INVERSE, OVERLAP, PLUGIN_OVERLAP, COST = range(7)
_MOMENTS = len(Moments._fields)
_VALUE = INVERSE  # Once gathered, u takes that column.
_ARM_YY, _ARM_YYY = 5, 7  # where those fields of Spread start, after its Powers
Powers = tuple[float, float, float, float, float]

_residual_sums: Callable[..., Any] = inlined(residual_sums)
_left_out_residual: Callable[..., Any] = inlined(left_out_residual)
_buyer_term: Callable[..., Any] = inlined(buyer_term)


@summing_kernel
def first_moments(
    served: Words, lottery: Lottery, cells: Floats, utility: Floats, overlaps: Flags
) -> Floats:
    """(fields of Moments, 3, trials)"""
    sums, first_cell, members = (
        np.empty((_MOMENTS, UNUSED, len(served))),
        lottery.first_cell,
        lottery.members,
    )
    for trial in range(len(served)):
        row = np.uint64(min(trial, len(utility) - 1))
        for g in range(UNUSED):
            rows = w = wm = wmm = wu = wmu = s = sm = su = v = vu = t = tu = ww = 0.0
            wc = wmc = wcc = 0.0
            overlapping = overlaps[g]
            for k in range(served.shape[1]):
                base, word = np.uint64(first_cell[k]), served[trial, k] & members[g, k]
                while word:
                    e, word = base + lowest_bit(word), word & (word - ONE)
                    weight, m, u = cells[e, WEIGHT], cells[e, CENTRED], utility[row, e]
                    rows, w, wm, wmm = rows + 1, w + weight, wm + weight * m, wmm + weight * m * m
                    wu, wmu, ww = wu + weight * u, wmu + weight * m * u, ww + weight * weight
                    v, vu = v + cells[e, PLUGIN_WEIGHT], vu + cells[e, PLUGIN_WEIGHT] * u
                    c = cells[e, COST]
                    wc, wmc, wcc = wc + weight * c, wmc + weight * m * c, wcc + weight * c * c
                    if overlapping:
                        overlap = cells[e, OVERLAP]
                        s, sm, su = s + overlap, sm + overlap * m, su + overlap * u
                        t, tu = t + cells[e, PLUGIN_OVERLAP], tu + cells[e, PLUGIN_OVERLAP] * u
            found = (rows, w, wm, wmm, wu, wmu, s, sm, su, v, vu, t, tu, ww, wc, wmc, wcc)
            for field in range(_MOMENTS):
                sums[field, g, trial] = found[field]
    return sums


@inlined
def _add(sums: Powers, y: float, z: float, overlapping: bool) -> Powers:
    """One more term in the fields of Powers."""
    yy = y * y
    yz, zz = (sums[1] + y * z, sums[2] + z * z) if overlapping else (0.0, 0.0)
    return sums[0] + yy, yz, zz, sums[3] + yy * y, sums[4] + yy * yy


@inlined
def _add_group(
    near: Floats, count: int, g: int, fit: Floats, overlapping: bool, spread: Floats
) -> None:
    """Add the terms of one group's gathered observations to one trial's (9, 5) `spread`."""
    intercept, slope, gain, gain_slope = fit[g, 1], fit[g, 2], fit[g, 3], fit[g, 4]
    drift, leverage, leverage_slope = fit[g, 5], fit[g, 6], fit[g, 7]
    control, treatment = fit[g, 8], fit[g, 9]
    plugin_control, plugin_treatment = fit[g, 10], fit[g, 11]
    sign, lost = 1.0 * (g == GAINED) - 1.0 * (g == LOST), 1.0 * (g == LOST)
    assisted = ht = hajek = plugin = hajek_plugin = (0.0, 0.0, 0.0, 0.0, 0.0)
    for k in range(np.uint64(count)):
        m, u, weight = near[CENTRED, k], near[_VALUE, k], near[WEIGHT, k]
        pull = weight * (leverage + leverage_slope * (m - drift) * (m - drift))
        miss = _left_out_residual(u - intercept - slope * m, slope * (m - drift), pull)
        residual = (gain + gain_slope * m) * miss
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
        if g != SHARED:
            spread[_ARM_YY + g, estimator], spread[_ARM_YYY + g, estimator] = yy, yyy


@inlined
def _add_throttling(buyers: Floats, fit: Floats, covariance: Floats, throttling: Floats) -> None:
    """Add up one trial's (4, 3) `throttling_terms`, from each buyer's (3, 3) sums by group."""
    for j in range(len(covariance)):
        gained = _residual_sums(
            buyers[j, GAINED, 0],
            buyers[j, GAINED, 1],
            buyers[j, GAINED, 2],
            fit[GAINED, 1],
            fit[GAINED, 2],
            fit[GAINED, 9],
        )
        lost = _residual_sums(
            buyers[j, LOST, 0],
            buyers[j, LOST, 1],
            buyers[j, LOST, 2],
            fit[LOST, 1],
            fit[LOST, 2],
            fit[LOST, 8],
        )
        # A buyer's Σ 1/p is 0, and so are its other sums, or else it is at least 1.
        per_gained, per_lost = 1 / max(buyers[j, GAINED, 0], 0.5), 1 / max(buyers[j, LOST, 0], 0.5)
        entries = (covariance[j, 0, 0], covariance[j, 0, 1], covariance[j, 1, 1])
        for estimator in range(3):
            means = (gained[estimator] * per_gained, lost[estimator] * per_lost)
            term = _buyer_term(means[0], means[1], entries[0], entries[1], entries[2])
            for field in range(4):
                throttling[field, estimator] += term[field]


@summing_kernel
def second_moments(
    served: Words,
    lottery: Lottery,
    cells: Floats,
    utility: Floats,
    overlaps: Flags,
    fits: Floats,
    slot: Indices,
    covariance: Floats,
) -> tuple[Floats, Floats]:
    """(9, 5, trials) for Spread, and (4, 3, trials): the summed `throttling_terms`.

    `fits` is (12, 3, trials): Line's fields, then Hájek's means. `slot` is each word's row in
    `covariance`, or one past the last for a buyer that is never throttled.
    """
    trials, first_cell, members = len(served), lottery.first_cell, lottery.members
    spreads, throttlings = np.empty((45, trials)), np.empty((12, trials))
    near, buyers = np.empty((6, len(cells))), np.empty((len(covariance) + 1, UNUSED, 3))
    fit, spread, throttling = np.empty((UNUSED, 12)), np.empty((9, 5)), np.empty((4, 3))
    for trial in range(trials):
        row = np.uint64(min(trial, len(utility) - 1))
        buyers.fill(0.0)
        spread.fill(0.0)
        throttling.fill(0.0)
        for g in range(UNUSED):
            for field in range(12):
                fit[g, field] = fits[field, g, trial]
            count, overlapping = np.uint64(0), overlaps[g]
            for k in range(served.shape[1]):  # Gather first, so that the sums vectorise.
                base, word = np.uint64(first_cell[k]), served[trial, k] & members[g, k]
                inverse = inverse_m = inverse_u = 0.0
                while word:
                    e, word = base + lowest_bit(word), word & (word - ONE)
                    m, u, weight = cells[e, CENTRED], utility[row, e], cells[e, INVERSE]
                    near[WEIGHT, count], near[CENTRED, count] = cells[e, WEIGHT], m
                    near[PLUGIN_WEIGHT, count], near[_VALUE, count] = cells[e, PLUGIN_WEIGHT], u
                    if overlapping:
                        near[OVERLAP, count] = cells[e, OVERLAP]
                        near[PLUGIN_OVERLAP, count] = cells[e, PLUGIN_OVERLAP]
                    inverse, inverse_m = inverse + weight, inverse_m + weight * m
                    inverse_u, count = inverse_u + weight * u, count + ONE
                j = np.uint32(slot[k])
                buyers[j, g, 0] += inverse
                buyers[j, g, 1] += inverse_m
                buyers[j, g, 2] += inverse_u
            if overlapping:
                _add_group(near, int(count), g, fit, True, spread)
            else:
                _add_group(near, int(count), g, fit, False, spread)
        _add_throttling(buyers, fit, covariance, throttling)
        for k in range(45):
            spreads[k, trial] = spread.flat[k]
        for k in range(12):
            throttlings[k, trial] = throttling.flat[k]
    return spreads.reshape(9, 5, trials), throttlings.reshape(4, 3, trials)
