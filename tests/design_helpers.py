"""Awkward little markets, and what any design of them must satisfy."""

import numpy as np

from budgetlab.design.problem import Settings
from budgetlab.market import ROUNDING, Market, group_starts


def _policy(rng, item, items):
    """One-hot or fractional shares, which may leave an item partly or wholly unallocated."""
    score = rng.random(len(item))
    if rng.random() < 0.6:
        best = np.zeros(items)
        np.maximum.at(best, item, score)
        shares = (score == best[item]).astype(float)
    else:
        shares = score / np.bincount(item, score, items)[item]
    if rng.random() < 0.4:
        shares *= rng.choice([0, 0.5, 1, 1], items)[item]
    return shares


def awkward_case(seed, spreads=(0, 0.25, 1.5, 3), most_items=40):
    """A market and settings: heavy tails, zeros, caps, and tight, slack or overspent limits."""
    rng = np.random.default_rng(seed)
    items, buyers = rng.integers(1, most_items + 1), rng.integers(1, 3 + most_items // 5)
    item, buyer = np.nonzero(rng.random((items, buyers)) < rng.choice([1.5 / buyers, 0.5, 1]))
    spread = rng.choice(spreads)

    def values(zeros):
        return rng.lognormal(0, spread, len(item)) * (rng.random(len(item)) >= rng.choice(zeros))

    def limit(amounts):
        used = [np.bincount(buyer, amounts * shares, buyers) for shares in (control, treatment)]
        rates = [[1], [1], [3], [0.05, 0.5], [0, 0.3, 1, 1, 2]][rng.integers(5)]
        return np.maximum(*used) * rng.choice(rates, buyers)

    control, treatment = _policy(rng, item, items), _policy(rng, item, items)
    treatment = np.where((rng.random(items) < rng.choice([0, 0.4]))[item], control, treatment)
    cost = values([0, 0, 0.3])
    capped = rng.random(buyers) < rng.choice([0, 0.5, 1])
    market = Market(
        item_start=group_starts(item, items),
        buyer=buyer.astype(np.int32),
        cost=cost,
        control=control,
        treatment=treatment,
        mean=values([0, 0, 0.2]),
        sd=values([0, 0.5, 1]),
        budget=limit(cost).astype(float),
        max_items=np.where(capped, np.ceil(limit(1.0)), np.inf),
    )
    method = str(rng.choice(["optimal", "optimal", "paper"]))
    return market, Settings(method, floor=float(rng.choice([0, 0.2, 0.2, 0.999, 1])))


def assert_feasible(market, probability, lower=0.0):
    assert (probability >= lower).all()
    assert (probability[~market.reachable] == 0).all()
    assert (np.bincount(market.item, probability, market.items) <= 1 + ROUNDING).all()
    assert (market.usage(probability) <= market.limits * (1 + ROUNDING)).all()
