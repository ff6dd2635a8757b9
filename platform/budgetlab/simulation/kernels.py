"""A batch of trials: draw, throttle, and the sums that the queries in sql/estimate also give.

`cells` has a row for each candidate, with the columns named below. `utility` has a row for each
trial, or one for all. `served` lists each trial's served candidates by group and then by buyer,
and `bounds` says where each group begins and the last ends, then how many items were drawn.
Indices are unsigned, which spares a test for negative ones.
"""

import numpy as np

from budgetlab.allocation.sampling import keep_drawn, stream_uniform
from budgetlab.compiled import inlined, kernel, summing_kernel
from budgetlab.inference.fit import MOST_LEVERAGE
from budgetlab.inference.moments import GAINED, LOST, UNUSED
from budgetlab.market import Floats, Indices, Ints

WEIGHT, OVERLAP, PLUGIN_WEIGHT, PLUGIN_OVERLAP, CENTRED, INVERSE = range(6)  # b/p s/p b/x s/x m 1/p
Powers = tuple[float, float, float, float, float]


@kernel
def serve(
    streams: Ints,
    item_start: Ints,
    running: Floats,
    leading: Floats,
    buyer: Indices,
    buyer_start: Ints,
    cost: Floats,
    group: Indices,
    limits: Floats,
    shuffles: bool,
    stops: bool,
) -> tuple[Indices, Ints, Floats]:
    """`served`, `bounds`, and (2, trials): the number of throttled items and the spend.

    `running` is each candidate's running total of x, and `leading` each item's first two.
    """
    trials, items = len(streams), len(leading)
    served, bounds = np.empty((trials, items), np.int32), np.zeros((trials, UNUSED + 2), np.int64)
    totals, lists = np.empty((2, trials)), np.empty((UNUSED, items + 1), np.int32)
    picks, held = np.empty(items + 1, np.int64), np.empty(len(cost), np.int64)
    ends, spend = np.empty(len(limits), np.int64), np.empty(len(limits))
    for trial in range(trials):
        count, stream = 0, streams[trial]
        for item in range(np.uint64(items)):
            chance = stream_uniform(stream + np.int64(item))
            start, stop = item_start[item], item_start[item + np.uint64(1)]
            pick = start + (chance >= leading[item, 0]) + (chance >= leading[item, 1])
            while stop - start > 2 and pick < stop and chance >= running[np.uint64(pick)]:
                pick += 1
            picks[np.uint64(count)] = pick
            count += pick < stop

        for j in range(len(limits)):
            ends[j], spend[j] = buyer_start[j], 0.0
        for place in range(np.uint64(count)):
            e = np.uint64(picks[place])
            owner = np.uint32(buyer[e])
            held[np.uint64(ends[owner])] = picks[place]
            ends[owner] += 1
            spend[owner] += cost[e]

        gained = lost = shared = throttled = 0
        spent = 0.0
        for j in range(len(limits)):
            start, budget, cap = buyer_start[j], limits[j, 0], limits[j, 1]
            kept = drawn = ends[j] - start
            if spend[j] > budget or drawn > cap:
                own, order = held[start:], stream + items + start
                kept = keep_drawn(cost, budget, cap, shuffles, stops, own, drawn, spend[j], order)
                throttled += drawn - kept
            for place in range(np.uint64(start), np.uint64(start + kept)):
                e = np.uint64(held[place])
                spent += cost[e]
                g = group[e]
                lists[0, np.uint64(gained)] = lists[1, np.uint64(lost)] = e
                lists[2, np.uint64(shared)] = e
                gained, lost, shared = gained + (g == 0), lost + (g == 1), shared + (g == 2)

        sizes = (gained, lost, shared)
        for g in range(UNUSED):
            offset = np.uint64(bounds[trial, g])
            for place in range(np.uint64(sizes[g])):
                served[trial, offset + place] = lists[g, place]
            bounds[trial, g + 1] = bounds[trial, g] + sizes[g]
        bounds[trial, UNUSED + 1] = count
        totals[0, trial], totals[1, trial] = throttled, spent
    return served, bounds, totals


@kernel
def first_moments(served: Indices, bounds: Ints, cells: Floats, utility: Floats) -> Floats:
    """(13, 3, trials): the fields of Moments."""
    sums = np.empty((13, UNUSED, len(served)))
    for trial in range(len(served)):
        row = np.uint64(min(trial, len(utility) - 1))
        for g in range(UNUSED):
            w = wm = wmm = wu = wmu = s = sm = su = v = vu = t = tu = 0.0
            for place in range(np.uint64(bounds[trial, g]), np.uint64(bounds[trial, g + 1])):
                e = np.uint32(served[trial, place])
                weight, overlap, m = cells[e, WEIGHT], cells[e, OVERLAP], cells[e, CENTRED]
                u = utility[row, e]
                w, wm, wmm = w + weight, wm + weight * m, wmm + weight * m * m
                wu, wmu = wu + weight * u, wmu + weight * m * u
                v, vu = v + cells[e, PLUGIN_WEIGHT], vu + cells[e, PLUGIN_WEIGHT] * u
                if overlap != 0:
                    s, sm, su = s + overlap, sm + overlap * m, su + overlap * u
                    t, tu = t + cells[e, PLUGIN_OVERLAP], tu + cells[e, PLUGIN_OVERLAP] * u
            rows = float(bounds[trial, g + 1] - bounds[trial, g])
            found = (rows, w, wm, wmm, wu, wmu, s, sm, su, v, vu, t, tu)
            for field in range(13):
                sums[field, g, trial] = found[field]
    return sums


@inlined
def _add(sums: Powers, y: float, z: float) -> Powers:
    """One more term in the fields of Spread."""
    yy = y * y
    return sums[0] + yy, sums[1] + y * z, sums[2] + z * z, sums[3] + yy * y, sums[4] + yy * yy


@summing_kernel
def second_moments(
    served: Indices,
    bounds: Ints,
    cells: Floats,
    utility: Floats,
    line: Floats,
    means: Floats,
    slot: Indices,
    slots: int,
) -> tuple[Floats, Floats]:
    """(5, 5, trials) for Spread, and (3, 3, slots + 1, trials) for BuyerSums.

    `line` is a stacked Line. `slot` numbers each candidate's buyer; the last slot is for those
    that are never throttled.
    """
    trials = len(served)
    spread, buyers = np.empty((5, 5, trials)), np.zeros((3, UNUSED, slots + 1, trials))
    near = np.empty((6, served.shape[1]))  # gathered first, so that the sums vectorise
    for trial in range(trials):
        row = np.uint64(min(trial, len(utility) - 1))
        control, treatment = means[0, 0, trial], means[0, 1, trial]
        plugin_control, plugin_treatment = means[1, 0, trial], means[1, 1, trial]
        assisted = ht = hajek = plugin = hajek_plugin = (0.0, 0.0, 0.0, 0.0, 0.0)
        for g in range(UNUSED):
            places = range(np.uint64(bounds[trial, g]), np.uint64(bounds[trial, g + 1]))
            j, inverse, inverse_m, inverse_u = slots, 0.0, 0.0, 0.0
            for k in places:
                e = np.uint32(served[trial, k])
                if slot[e] != j:
                    buyers[0, g, j, trial], buyers[1, g, j, trial] = inverse, inverse_m
                    buyers[2, g, j, trial] = inverse_u
                    j, inverse, inverse_m, inverse_u = slot[e], 0.0, 0.0, 0.0
                m, u, weight = cells[e, CENTRED], utility[row, e], cells[e, INVERSE]
                inverse, inverse_m = inverse + weight, inverse_m + weight * m
                inverse_u += weight * u
                for column in range(4):
                    near[column, k] = cells[e, column]
                near[CENTRED, k], near[5, k] = m, u
            buyers[0, g, j, trial], buyers[1, g, j, trial] = inverse, inverse_m
            buyers[2, g, j, trial] = inverse_u

            sign, lost = 1.0 * (g == GAINED) - 1.0 * (g == LOST), 1.0 * (g == LOST)
            intercept, slope = line[1, g, trial], line[2, g, trial]
            gain, gain_slope, drift = line[3, g, trial], line[4, g, trial], line[5, g, trial]
            leverage, leverage_slope = line[6, g, trial], line[7, g, trial]
            for k in places:
                m, u, weight = near[CENTRED, k], near[5, k], near[WEIGHT, k]
                pull = weight * (leverage + leverage_slope * (m - drift) * (m - drift))
                residual = (gain + gain_slope * m) * (u - intercept - slope * m)
                residual /= 1 - (pull if pull < MOST_LEVERAGE else MOST_LEVERAGE)
                d, w0 = weight * sign, near[OVERLAP, k] + weight * lost
                assisted = _add(assisted, d * residual, w0 * residual)
                ht = _add(ht, d * u, w0 * u)
                y = d * (u - treatment) + w0 * (control - treatment)
                hajek = _add(hajek, y, w0 * (u - control))
            for k in places:
                u, weight = near[5, k], near[PLUGIN_WEIGHT, k]
                d, w0 = weight * sign, near[PLUGIN_OVERLAP, k] + weight * lost
                plugin = _add(plugin, d * u, w0 * u)
                y = d * (u - plugin_treatment) + w0 * (plugin_control - plugin_treatment)
                hajek_plugin = _add(hajek_plugin, y, w0 * (u - plugin_control))
        for estimator, powers in enumerate((assisted, ht, hajek, plugin, hajek_plugin)):
            for field in range(5 if estimator < 3 else 3):
                spread[field, estimator, trial] = powers[field]
    return spread, buyers
