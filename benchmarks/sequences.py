"""Watch many simulated runs through the confidence sequence."""

from collections.abc import Iterator

import numpy as np

from budgetlab.allocation.draw import draw
from budgetlab.allocation.throttle import fitting, throttle
from budgetlab.design.methods import solve
from budgetlab.design.problem import Settings
from budgetlab.inference.sequence import (
    BlockMoments,
    Blocks,
    Looks,
    block_ends,
    block_of,
    block_sums,
    confidence_sequence,
)
from budgetlab.market import Flags, Floats, Market


def draws(market: Market, x: Floats, rule: str, runs: int) -> Iterator[tuple[Flags, Flags]]:
    """For each run, which candidates are drawn, and which would be kept if drawn."""
    rng = np.random.default_rng(0)
    for _ in range(runs):
        drawn = draw(market.item_start, x, rng.random(market.items))
        if rule == "random":
            fits, order = np.ones(len(x), bool), rng.random(drawn.sum())
            fits[drawn] = throttle(
                rule, market.buyer[drawn], market.cost[drawn], market.limits, order
            )
        else:
            fits = fitting(rule, market.buyer, market.cost, drawn, market.limits)
        yield drawn, fits


def looks_of(market: Market, utility: Floats, x: Floats, drawn: Flags, fits: Flags) -> Looks:
    """The sums that SQL gives for a stored run, from NumPy."""
    ends, rows = block_ends(market.items, market.items), drawn & fits & (market.difference != 0)
    d, m, u = market.difference[rows], market.mean[rows], utility[rows]
    cell, w = (d < 0) * len(ends) + block_of(ends, market.item[rows]), np.abs(d) / x[rows]
    factors = (1, m, m * m, u, m * u)
    terms = [w**0, u != 0, *(w * f for f in factors), *(w * w * f for f in (*factors, u * u))]
    sums = BlockMoments(*(np.bincount(cell, t, 2 * len(ends)).reshape(2, -1) for t in terms))
    blocks = Blocks(*block_sums(market, fits & (x > 0), ends))
    return confidence_sequence(ends, blocks, sums, np.zeros((2, 1)), market.items, 0.05)


def watch(market: Market, utility: Floats, runs: int) -> tuple[float, float]:
    """The share of runs that ever miss, and the mean share of items before 0 is first left out."""
    x, missed, stopped = solve(market, Settings("paced")).probability, 0, 0.0
    for drawn, fits in draws(market, x, "skip", runs):
        looks = looks_of(market, utility, x, drawn, fits)
        target = np.cumsum(np.append(0, market.difference * utility * fits))[
            market.item_start[looks.items]
        ]
        missed += bool((np.abs(looks.effect - target) > looks.radius).any())
        stopped += looks.items[np.abs(looks.effect) > looks.radius].min(initial=market.items)
    return missed / runs, stopped / runs / market.items
