"""Replicated draws of one large buyer: its chances under the random throttle, and its covariance.

A buyer's stream of random numbers follows from its own costs and limits, so no answer depends on
the other buyers, or on how they are numbered.
"""

import zlib

import numpy as np

from budgetlab.allocation.sampling import keep_drawn, shuffle_last, stream_uniform
from budgetlab.compiled import kernel
from budgetlab.market import Floats, Ints

# Replication goes on until each P(kept | drawn) has this standard error, relative to itself or to
# _SMALL_CHANCE if that is more: a fifth of the 1% that is promised.
_RELATIVE_ERROR = 0.002
_SMALL_CHANCE = 0.1
_BATCH = 128


def own_stream(cost: Floats, budget: float, cap: float) -> int:
    """Not from x, whose last digits depend on the order of the solver's sums."""
    return zlib.crc32(np.append(cost, (budget, cap)).astype("<f8").tobytes()) << 31 | 1 << 30


@kernel
def fewest_replicates(candidates: int) -> int:
    """Enough to meet rare draws; these matter most where a buyer has few candidates."""
    return min(2048, max(256, 100_000 // candidates))


@kernel
def _draw(cost: Floats, probability: Floats, counter: int, drawn: Ints) -> tuple[int, float]:
    """List the drawn candidates at the front of `drawn`; return their count and their cost."""
    count, spend = 0, 0.0
    for candidate in range(len(cost)):
        drawn[count] = candidate
        count += stream_uniform(counter + candidate) < probability[candidate]
    for place in range(count):
        spend += cost[drawn[place]]
    return count, spend


@kernel
def _kept_shares(
    cost: Floats,
    budget: float,
    cap: float,
    drawn: Ints,
    count: int,
    spend: float,
    counter: int,
    prefix: Floats,
    shares: Floats,
) -> None:
    """For each candidate, the share of places among the other drawn ones where it would be kept.

    Costs ascend. Only the back of the order is shuffled, as far as the dearest candidate needs.
    """
    front = count
    prefix[front] = spend
    while front > 0 and prefix[front] + cost[-1] > budget:
        prefix[front - 1] = prefix[front] - cost[shuffle_last(drawn, front, counter)]
        front -= 1
    if front == 0:
        prefix[0] = 0.0
    within = count
    while within > front and prefix[within] > budget:
        within -= 1

    places = within + 1  # how many prefixes leave room for the candidate at hand
    share = min(places, cap) / (count + 1)
    for candidate in range(len(cost)):
        while places > front and prefix[places - 1] + cost[candidate] > budget:
            places -= 1
            share = min(places, cap) / (count + 1)
        shares[candidate] = share

    # A drawn candidate is first taken out of the order, which lowers the prefixes after it.
    share = min(within, cap) / count
    for place in range(front):
        shares[drawn[place]] = share
    for place in range(front, count):
        before = min(place + 1, np.rint(shares[drawn[place]] * (count + 1)))
        shares[drawn[place]] = min(before + max(within - place - 1, 0), cap) / count


@kernel
def shuffled_chances(
    cost: Floats, probability: Floats, budget: float, cap: float, stream: int
) -> Floats:
    """P(kept | drawn) under the random throttle, for candidates in ascending order of cost.

    The mean of `_kept_shares`, regressed on the draw's total load, whose mean is known.
    """
    size = len(cost)
    drawn, prefix, shares = np.empty(size, np.int64), np.empty(size + 1), np.empty(size)
    total, squares, products = np.zeros(size), np.zeros(size), np.zeros(size)
    chances = np.empty(size)
    expected_spend, expected_count = 0.0, 0.0
    for candidate in range(size):
        expected_spend += cost[candidate] * probability[candidate]
        expected_count += probability[candidate]
    by_spend = expected_spend * cap > expected_count * budget

    replicates, load_total, load_squares = 0, 0.0, 0.0
    while True:
        for _ in range(_BATCH):
            count, spend = _draw(cost, probability, stream, drawn)
            _kept_shares(cost, budget, cap, drawn, count, spend, stream + size, prefix, shares)
            stream += 2 * size + 1
            load = spend / expected_spend - 1 if by_spend else count / expected_count - 1
            load_total += load
            load_squares += load * load
            for candidate in range(size):
                total[candidate] += shares[candidate]
                squares[candidate] += shares[candidate] * shares[candidate]
                products[candidate] += shares[candidate] * load
        replicates += _BATCH

        load = load_total / replicates
        load_variance = load_squares / replicates - load * load
        # A load far from its mean has yet to meet some rare draw, and is no guide.
        regress = load_variance > 1e-16 and load * load * replicates < 25 * load_variance
        precise = replicates >= fewest_replicates(size)
        for candidate in range(size):
            mean = total[candidate] / replicates
            covariance = products[candidate] / replicates - mean * load
            slope = covariance / load_variance if regress else 0.0
            variance = squares[candidate] / replicates - mean * mean - slope * covariance
            chances[candidate] = min(max(mean - slope * load, mean / 2), 1.0)
            precise &= variance <= replicates * (_RELATIVE_ERROR * max(mean, _SMALL_CHANCE)) ** 2
        if precise:
            return chances


@kernel
def _terms(chance: Floats, difference: Floats) -> Floats:
    """(candidates, 4): d/p for d > 0 and for d < 0, then d²(1 − p)/p² likewise."""
    terms = np.zeros((len(chance), 4))
    for candidate in range(len(chance)):
        if chance[candidate] > 0:
            side, weight = int(difference[candidate] < 0), difference[candidate] / chance[candidate]
            terms[candidate, side] = weight
            terms[candidate, 2 + side] = weight * weight * (1 - chance[candidate])
    return terms


@kernel
def _excess(
    terms: Floats, served: Ints, count: int, means: Floats, lead: Floats, excess: Floats
) -> None:
    """One draw's unbiased estimate of the covariance's entries 00, 01 and 11."""
    plus, minus, plus_alone, minus_alone = -means[0], -means[1], 0.0, 0.0
    for place in range(count):
        candidate = served[place]
        plus += terms[candidate, 0]
        minus += terms[candidate, 1]
        plus_alone += terms[candidate, 2]
        minus_alone += terms[candidate, 3]
    excess[0] = plus * (plus + 2 * lead[0]) - plus_alone
    excess[1] = plus * minus + plus * lead[1] + minus * lead[0]
    excess[2] = minus * (minus + 2 * lead[1]) - minus_alone


@kernel
def replicated_covariance(
    cost: Floats,
    probability: Floats,
    propensity: Floats,
    difference: Floats,
    budget: float,
    cap: float,
    shuffles: bool,
    stops: bool,
    opened: Floats,
    slopes: Floats,
    stream: int,
) -> Floats:
    """(2, 2): what throttling adds to the covariance of the sums of d/p, by sign of d.

    The same draws before throttling add exactly nothing, and serve as a control variate.
    `opened` holds, for each replicate, what an opening spent before these candidates: only through
    that, and its `opening_slopes`, is it tied to them.
    """
    size, replicates = len(cost), len(opened)
    observable, means = np.zeros(size), np.zeros(2)
    for candidate in range(size):
        if propensity[candidate] > 0:
            observable[candidate] = difference[candidate]
            means[int(difference[candidate] < 0)] += difference[candidate]
    free_terms, kept_terms = _terms(probability, observable), _terms(propensity, observable)

    drawn, free, kept = np.empty(size, np.int64), np.empty(3), np.empty(3)
    sums = np.zeros((3, 4))
    usual, lead = opened.mean(), np.empty(2)
    for spent in opened:
        lead[0], lead[1] = slopes[0] * (spent - usual), slopes[1] * (spent - usual)
        count, spend = _draw(cost, probability, stream, drawn)
        _excess(free_terms, drawn, count, means, lead, free)
        count, _ = keep_drawn(
            cost, budget - spent, cap, shuffles, stops, drawn, count, spend, stream + size
        )
        _excess(kept_terms, drawn, count, means, lead, kept)
        stream += 2 * size + 1
        for entry in range(3):
            sums[entry, 0] += kept[entry] / replicates
            sums[entry, 1] += free[entry] / replicates
            sums[entry, 2] += free[entry] * kept[entry] / replicates
            sums[entry, 3] += free[entry] * free[entry] / replicates

    covariance = np.empty((2, 2))
    for entry in range(3):
        mean, control = sums[entry, 0], sums[entry, 1]
        variance = sums[entry, 3] - control * control
        slope = (sums[entry, 2] - mean * control) / variance if variance > 0 else 0.0
        row, column = entry // 2, (entry + 1) // 2
        covariance[row, column] = mean - min(max(slope, 0.0), 1.0) * control
        covariance[column, row] = covariance[row, column]
    return covariance
