"""Cases that were built to mislead: rare events in one arm or column, and items that go unseen."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.verdicts.grid import DESIGNS, lognormal
from benchmarks.verdicts.running import World
from benchmarks.verdicts.trial import Case, segments, verdict
from budgetlab.market import Floats, Ints, Market


def _market(
    bidders: int, buyer: Floats | Ints, cost: Floats, treatment: Floats, budget: float
) -> Market:
    """With no predictions. Control serves whatever treatment does not."""
    ones, buyers = np.ones(len(cost)), int(buyer.max()) + 1
    return Market(
        np.arange(0, len(cost) + 1, bidders),
        buyer.astype(np.int32),
        cost,
        1 - treatment,
        treatment,
        ones,
        0 * ones,
        np.full(buyers, budget),
        np.full(buyers, np.inf),
        has_mean=False,
    )


def _swap(items: int, buyers: int = 1) -> Market:
    """Each item has a candidate for either policy, and every buyer has as many of each."""
    treatment = np.tile([0.0, 1.0], items)
    buyer = (np.arange(2 * items) // 2 + treatment * (buyers // 2)) % buyers
    return _market(2, buyer, np.ones(2 * items), treatment, np.inf)


def a_a(rng: np.random.Generator, items: int = 3000) -> World:
    """Both policies are the same in all but name."""
    size = 2 * items
    logged = {
        f"clicks_{count}": 1.0 * (rng.random(size) < count / items) for count in (12, 40, 150)
    }
    logged |= {f"values_{spread}": lognormal(rng, spread, size) for spread in (1, 2)}
    return World(_swap(items, 12), logged | {"visits": 1.0 + rng.poisson(2, size)})


_A_A = {
    "12 clicks": verdict(0, "clicks_12"),
    "40 clicks": verdict(0, "clicks_40"),
    "150 clicks": verdict(0, "clicks_150"),
    "lognormal(1)": verdict(0, "values_1"),
    "lognormal(2)": verdict(0, "values_2"),
    "clicks / visits": verdict(0, "rate", ratios={"rate": "clicks_12 / visits"}),
    "cost / clicks": verdict(0, "price", ratios={"price": "cost / clicks_150"}),
    "visits − 300·clicks": verdict(0, utility="visits - 300 * clicks_12"),
    "any buyer, 150 clicks": segments("clicks_150"),
    "any buyer, lognormal(2)": segments("values_2"),
}


def break_even(rng: np.random.Generator, items: int = 6000) -> World:
    """Treatment buys extra items, whose conversions just pay for them."""
    cost = lognormal(rng, 0.5, items)
    market = _market(1, np.arange(items) % 20, cost, np.ones(items), np.inf)
    return World(market, {"conversions": 1.0 * (rng.random(items) < cost / 100)})


def large_items(rng: np.random.Generator, lift: float = 1.0, buyers: int = 10) -> World:
    """Treatment keeps room for one large, late item for each buyer. Utility goes with cost."""
    cost = np.repeat(np.append(np.ones(130), 70.0), buyers)
    treatment = np.repeat(np.append(np.zeros(100), np.ones(31)), buyers)
    market = _market(1, np.arange(len(cost)) % buyers, cost, treatment, 100.0)
    utility = cost * rng.gamma(4, 0.25, len(cost))
    return World(market, {"utility": utility, "more": utility * (1 + 0.2 * treatment)})


def mispredicted(rng: np.random.Generator, spread: float) -> World:
    """The large items again, with uneven costs, and predictions that know nothing of size."""
    world = large_items(rng)
    market, size = world.market, world.market.candidates
    scale, mean = np.exp(-spread * rng.random(size)), lognormal(rng, spread, size)
    market = replace(market, cost=market.cost * scale, mean=mean, sd=mean / 2, has_mean=True)
    return World(market, {name: values * scale for name, values in world.logged.items()})


def dear_against_cheap(rng: np.random.Generator, spread: float, items: int = 3000) -> World:
    """Treatment buys the dearest items and control all the rest, which cost as much in all."""
    cost = lognormal(rng, spread, items)
    market = _market(1, np.arange(items) % 5, cost, 1.0 * (np.log(cost) > spread**2 / 2), np.inf)
    return World(market, {"utility": cost * lognormal(rng, 0.5, items)})


def crowding(rng: np.random.Generator, stops: str, buyers: int = 6, each: int = 250) -> World:
    """Control buys from the first item on and treatment from the last, until the money is gone.

    Utility has nothing to do with cost, so a policy that meets one dear item gets much less.
    """
    cost, budget = lognormal(rng, 1.7, each * buyers).reshape(each, buyers), 0.4 * each

    def bought(cost: Floats) -> Floats:
        return 1.0 * (cost.cumsum(axis=0) - (stops == "past") * cost <= budget)

    loaded = budget * (1.25 if stops == "well short of" else 1)
    buyer, treatment = np.arange(cost.size) % buyers, bought(cost[::-1])[::-1].ravel()
    market = _market(1, buyer, cost.ravel(), treatment, loaded)
    utility = lognormal(rng, 0.5, cost.size)
    return World(replace(market, control=bought(cost).ravel()), {"utility": utility})


def one_tail(rng: np.random.Generator, items: int = 3000) -> World:
    """The means are equal, and only treatment has the heavier tail."""
    market = _swap(items, 2)
    values = (lognormal(rng, spread, market.candidates) for spread in (2, 1))
    return World(market, {"utility": np.where(market.treatment > 0, *values)})


def fewer_refunds(rng: np.random.Generator, items: int = 2000) -> World:
    """Treatment doubles `large`, and has a tenth of control's 12 refunds, so it often sees none."""
    market = _swap(items)
    size, treated = market.candidates, market.treatment
    refunds = 1.0 * (rng.random(size) < 24 / items * (1 - 0.9 * treated))
    return World(market, {"large": lognormal(rng, 0.5, size) * (1 + treated), "refunds": refunds})


_PROFIT = {"utility": "100 * conversions - cost"}
_LARGE = {"equal": verdict(0), "20% gain": verdict(1, "more")}
CASES = [
    *(Case(f"A/A, {name}", a_a, _A_A, DESIGNS[name], runs=300) for name in ("50%", "10%", "5%")),
    Case(
        "extra items that break even",
        break_even,
        {"profit": verdict(0, **_PROFIT), "any buyer, profit": segments(**_PROFIT)},
        DESIGNS["50%"],
        runs=300,
    ),
    *(
        Case(f"large late items, {name}, {rule}", large_items, _LARGE, DESIGNS[name], rule)
        for name in ("optimal", "50%", "10%")
        for rule in ("random", "skip")
    ),
    *(
        Case(
            f"large late items, {name} predictions, {rule}",
            partial(mispredicted, spread=spread),
            _LARGE,
            throttle=rule,
        )
        for name, spread in (("flat", 0), ("wrong", 0.3))
        for rule in ("random", "skip")
    ),
    *(
        Case(
            f"dear against cheap, lognormal({spread})",
            partial(dear_against_cheap, spread=spread),
            {"equal": verdict(0)},
            runs=400,
            limit=spread > 1,  # Only treatment has the tail.
        )
        for spread in (1, 1.7)
    ),
    *(
        Case(
            f"dear items crowd out others, policies stop {stops} the budget",
            partial(crowding, stops=stops),
            {"equal": verdict(0)},
        )
        for stops in ("at", "past", "well short of")
    ),
    Case(
        "lognormal(2) against lognormal(1)", one_tail, {"equal": verdict(0)}, runs=400, limit=True
    ),
]
