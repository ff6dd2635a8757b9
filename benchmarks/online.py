"""How good the online designs and the confidence sequence are, under the skip throttle."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from benchmarks.diagnoses import TRIALS, Case, generated, prepared, shared
from benchmarks.markets import lumpy
from benchmarks.sequences import watch
from budgetlab.allocation.propensity import propensities
from budgetlab.design.methods import solve
from budgetlab.design.paced import solve_paced
from budgetlab.design.problem import Settings, inverse_sum, objective_weight, paper_weight
from budgetlab.market import Floats, Market
from budgetlab.simulation.diagnosis import diagnose
from budgetlab.simulation.generator import Recipe, generate_market


def _variance(market: Market, x: Floats) -> float:
    found = propensities("skip", market.buyer, market.cost, x, market.difference, market.limits)
    return inverse_sum(objective_weight(market, Settings()), found.propensity)


def _gains(market: Market, like: Market) -> list[float]:
    worst, best = (
        _variance(market, solve(market, Settings(m)).probability) for m in ("bernoulli", "optimal")
    )
    designs = (
        solve_paced(market, Settings("paced"), prices)
        for prices in (None, solve(like, Settings()).prices)
    )
    return [(worst - _variance(market, design.probability)) / (worst - best) for design in designs]


def _halves(market: Market) -> tuple[Market, Market]:
    """Alternate items, each half with half of every budget: two like markets that share no item."""

    def half(parity: int) -> Market:
        rows, sizes = market.item % 2 == parity, np.diff(market.item_start)[parity::2]
        columns = (
            getattr(market, name)[rows]
            for name in ("buyer", "cost", "control", "treatment", "mean", "sd")
        )
        return Market(np.append(0, np.cumsum(sizes)), *columns, market.budget / 2, market.max_items)

    return half(0), half(1)


def _against_bernoulli(name: str, cases: list[Case]) -> Iterator[str]:
    for case in cases:
        ours, baseline = (
            diagnose(prepared(case, method, "skip"), 5 * TRIALS, 1)["assisted"]
            for method in ("paced", "bernoulli")
        )
        yield (
            f"| MSE of `paced` over Bernoulli's, cold, {name} | "
            f"{(ours.rmse / baseline.rmse) ** 2:.3f}, with coverage {ours.coverage:.1%} |"
        )


def table() -> Iterator[str]:
    yield "| figure | measured |\n| --- | --- |"
    for recipe, count in ((Recipe(300, 10), 20), (Recipe(3000, 1286), 1)):
        objectives = [
            [
                inverse_sum(paper_weight(market), solve(market, Settings(m)).probability)
                for m in ("online", "paper")
            ]
            for market, _ in generated(recipe, count)
        ]
        ratios = np.divide(*np.transpose(objectives))
        yield (
            f"| objective of `online` over `paper`'s, {recipe.items:,} × {recipe.buyers:,} | "
            f"{ratios.mean():.2f} |"
        )

    markets = [market for market, _ in generated(Recipe(3000, 10), 6)]
    pairs = {"generated 3,000 × 10, mean of 5": [*pairwise(markets)]}
    for market, _ in shared("ipinyou", shuffle=1):
        pairs["shuffled `ipinyou`, prices from its own order"] = [(market, shared("ipinyou")[0][0])]
        pairs["half of shuffled `ipinyou`, prices from the other half"] = [_halves(market)]
    for name, cases in pairs.items():
        cold, warm = np.mean([_gains(*case) for case in cases], axis=0)
        yield (
            f"| share of `optimal`'s gain in Σ a/p that `paced` gets, {name} | {cold:.0%} cold, "
            f"{warm:.0%} with prices |"
        )

    for name in ("adx", "ipinyou"):
        yield from _against_bernoulli(f"`{name}`", shared(name))
    yield from _against_bernoulli("generated 14,000 × 6,000", generated(Recipe(14_000, 6000), 1))
    yield from _against_bernoulli("lumpy", [lumpy(0)])

    missed, _ = watch(*generate_market(Recipe(3000, 10, lift=1), 0), runs=2000)
    yield f"| runs of 2,000 in which the sequence ever misses, 3,000 × 10, lift 1 | {missed:.2%} |"
    _, stopped = watch(*generate_market(Recipe(3000, 10), 0), runs=200)
    yield f"| share of the items after which it first leaves out 0, lift 2 | {stopped:.1%} |"
