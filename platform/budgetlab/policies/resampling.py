"""Replay two policies on resampled traffic, to see how much of their difference is chance.

Pacing and budgets tie items together, so a variance over items would be wrong.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from budgetlab.compiled import in_threads, kernel
from budgetlab.market import Floats, Indices
from budgetlab.policies.replay import UNSOLD, Sales, plain_array, sell
from budgetlab.policies.rules import REPLICATES, Auction, Traffic


class Replicates(NamedTuple):
    """For each buyer key, sums over the turns of a replicate.

    A candidate is gained if only treatment serves it, lost if only control does, and otherwise
    shared. A prediction is the mean, or without one the listed cost.
    """

    gained_count: Floats
    gained_prediction: Floats
    lost_count: Floats
    lost_prediction: Floats
    shared_count: Floats
    shared_prediction: Floats
    control_spend: Floats
    treatment_spend: Floats


@cache
def _poisson_quantiles() -> NDArray[np.uint8]:
    """Looking up 16 random bits is several times faster than drawing from Poisson(1)."""
    below = np.cumsum([math.exp(-1) / math.factorial(count) for count in range(12)])
    return np.searchsorted(below, (np.arange(1 << 16) + 0.5) / (1 << 16)).astype(np.uint8)


def resampled_items(items: int, seed: int, replicate: int) -> Indices:
    """Each item in its place, a Poisson(1) number of times."""
    bits = np.random.default_rng([seed, replicate]).integers(1 << 16, size=items, dtype=np.uint16)
    ends = np.cumsum(_poisson_quantiles()[bits], dtype=np.int64)
    # A turn's item is the number of items that have ended by then.
    return np.cumsum(np.bincount(ends)[:-1], dtype=np.int32)


@kernel
def _add_up(
    buyer: Indices, mean: Floats, control: Sales, treatment: Sales, sums: Replicates
) -> None:
    for turn in range(len(control.winner)):
        old, old_price = control.winner[turn], control.price[turn]
        new, new_price = treatment.winner[turn], treatment.price[turn]
        if old != UNSOLD:
            j = buyer[old]
            sums.control_spend[j] += old_price
            if old == new:
                sums.shared_count[j] += 1
                sums.shared_prediction[j] += mean[old] if len(mean) else min(old_price, new_price)
            else:
                sums.lost_count[j] += 1
                sums.lost_prediction[j] += mean[old] if len(mean) else old_price
        if new != UNSOLD:
            j = buyer[new]
            sums.treatment_spend[j] += new_price
            if old != new:
                sums.gained_count[j] += 1
                sums.gained_prediction[j] += mean[new] if len(mean) else new_price


def replicate(
    traffic: Traffic,
    control: Auction,
    treatment: Auction,
    mean: Floats | None,
    seed: int,
    number: int,
) -> Replicates:
    """(buyer keys,): both policies meet the same resampled traffic, each on full budgets."""
    sums = Replicates(*np.zeros((len(Replicates._fields), traffic.budget.size)))
    items = resampled_items(traffic.items, seed, number)
    old, new = sell(traffic, items, control), sell(traffic, items, treatment)
    _add_up(traffic.buyer, plain_array(mean), old, new, sums)
    return sums


def resample(
    traffic: Traffic,
    control: Auction,
    treatment: Auction,
    mean: Floats | None,
    seed: int = 0,
    threads: int | None = None,
) -> Replicates:
    """(replicates, buyer keys)"""
    run = partial(replicate, traffic, control, treatment, mean, seed)
    return Replicates(*np.stack([*in_threads(run, range(REPLICATES), threads)], axis=1))
