"""Draw and throttle many runs of one design."""

from collections.abc import Iterator

import numpy as np

from budgetlab.allocation.draw import draw
from budgetlab.allocation.throttle import fitting, throttle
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
