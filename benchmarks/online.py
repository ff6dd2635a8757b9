"""How good the online designs are, under the skip throttle."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from benchmarks.diagnoses import TRIALS, Case, generated, shared
from benchmarks.markets import lumpy
from budgetlab.allocation.propensity import propensities
from budgetlab.design.methods import solve
from budgetlab.design.paced import Pacer, solve_paced
from budgetlab.design.problem import Settings, inverse_sum, objective_weight, paper_weight
from budgetlab.market import Floats, Market
from budgetlab.simulation.diagnosis import diagnose
from budgetlab.simulation.generator import Recipe
from budgetlab.simulation.trials import Scenario, Trials

PACED = Settings("paced")
WARM_GAIN, LUMPY_MSE = 0.8, 1.1  # what `paced` must reach


def _variance(market: Market, x: Floats) -> float:
    found = propensities("skip", market.buyer, market.cost, x, market.difference, market.limits)
    return inverse_sum(objective_weight(market, Settings()), found.propensity)


def gains(market: Market, *designs: Floats) -> list[float]:
    """Each one's share of what `optimal` gains over Bernoulli."""
    worst, best = (
        _variance(market, solve(market, Settings(m)).probability) for m in ("bernoulli", "optimal")
    )
    return [(worst - _variance(market, x)) / (worst - best) for x in designs]


def gains_by_period(recipe: Recipe, periods: int) -> list[float]:
    found, forecast = [], None
    for market, _ in generated(recipe, periods):
        pacer = Pacer(PACED, market.limits, market.items, forecast)
        found += gains(market, pacer.pace(market))
        forecast = pacer.forecast()
    return found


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


def lumps(dear: int, cheap: int, order: str, seed: int = 1) -> Case:
    """Like the lumpy market, with other sizes, uneven costs, and the buyers' items interleaved."""
    rng, buyers, each = np.random.default_rng(seed), 20, dear + cheap
    turn = np.tile(np.arange(each), (buyers, 1))
    turn = {"first": turn, "last": turn[:, ::-1], "anywhere": rng.permuted(turn, axis=1)}[order]
    buyer, control = np.tile(np.arange(buyers, dtype=np.int32), each), turn.T.ravel() < dear
    cost = np.where(control, cheap / dear, 1.0) * rng.lognormal(0, 0.2, len(buyer))
    budget = np.maximum(*(np.bincount(buyer, cost * shares) for shares in (control, ~control)))
    utility = rng.lognormal(0, 0.5, buyers)[buyer] * rng.lognormal(0, 0.1, len(buyer))
    ones, starts = np.ones(len(buyer)), np.arange(len(buyer) + 1)
    columns = (cost, control * ones, ~control * ones, ones, 0 * ones)
    return Market(starts, buyer, *columns, budget, np.full(buyers, np.inf)), utility


def mse_ratio(
    case: Case, exposure: float | None = None, trials: int = TRIALS
) -> tuple[float, float]:
    """Of a cold `paced` over Bernoulli's, and its coverage."""
    market, outcomes = case
    ours, baseline = (
        diagnose(Trials(Scenario(market, x, "skip", outcomes)), trials, 1)["assisted"]
        for method in ("paced", "bernoulli")
        for x in [solve(market, Settings(method, exposure=exposure)).probability]
    )
    return (ours.rmse / baseline.rmse) ** 2, ours.coverage


def unpredicted(case: Case) -> Case:
    ones = np.ones(case[0].candidates)
    return replace(case[0], mean=ones, sd=0 * ones, has_mean=False), case[1]


def cold_cases() -> Iterator[tuple[str, Case]]:
    yield "lumpy", lumpy(0)
    yield from ((f"`{name}`", case) for name in ("adx", "ipinyou") for case in shared(name))
    yield "3,000 × 100, spread 1", generated(Recipe(3000, 100, spread=1, predictable=0.5), 1)[0]
    yield "3,000 × 1,300", generated(Recipe(3000, 1300), 1)[0]
    yield "lumpy, without predictions", unpredicted(lumpy(0))
    yield "2 dear items first, 60 cheap", lumps(2, 60, "first")
    yield "10 dear items first, 300 cheap", lumps(10, 300, "first")
    yield "4 dear items anywhere, 200 cheap", lumps(4, 200, "anywhere")
    yield "5 dear items first, 120 cheap", lumps(5, 120, "first", seed=2)
    yield "8 dear items anywhere, 150 cheap", lumps(8, 150, "anywhere", seed=3)
    yield "4 dear items last, 200 cheap", lumps(4, 200, "last")
    yield "14,000 × 6,000", generated(Recipe(14_000, 6000), 1)[0]
    yield "1,000 × 10, spread 1.5", generated(Recipe(1000, 10, spread=1.5, predictable=0.8), 1)[0]
    slack = Recipe(2000, 30, budget_rate=1.5, spread=0.7, predictable=0.5)
    yield "2,000 × 30, slack budgets", generated(slack, 1)[0]


def _priced_from_designs() -> Iterator[str]:
    markets = [market for market, _ in generated(Recipe(3000, 10), 6)]
    pairs = {"3,000 × 10, prices from another such market": [*pairwise(markets)]}
    for market, _ in shared("ipinyou", shuffle=1):
        pairs["shuffled `ipinyou`, prices from its own order"] = [(market, shared("ipinyou")[0][0])]
        pairs["half of shuffled `ipinyou`, prices from the other half"] = [_halves(market)]
    for name, cases in pairs.items():
        found = [
            gains(market, *(solve_paced(market, PACED, p).probability for p in (None, prices)))
            for market, like in cases
            for prices in [solve(like, Settings()).prices]
        ]
        yield "| {} | {:.0%} | {:.0%} |".format(name, *np.mean(found, axis=0))


def table() -> Iterator[str]:
    yield "| market | MSE of a cold `paced` over Bernoulli's | coverage |\n| --- | --- | --- |"
    for name, case in cold_cases():
        ratio, coverage = mse_ratio(case, trials=5 * TRIALS)
        missed = " (missed)" * (name.startswith("lumpy") and ratio > LUMPY_MSE)
        yield f"| {name} | {ratio:.2f}{missed} | {coverage:.1%} |"
    for case in shared("ipinyou"):
        yield "| `ipinyou`, exposure 0.1 | {:.2f} | {:.1%} |".format(*mse_ratio(case, 0.1))

    yield "\n| market | share of `optimal`'s gain, cold | with prices |\n| --- | --- | --- |"
    spread = (Recipe(*size, spread=0.5, predictable=0.5) for size in ((1000, 50), (3000, 600)))
    for recipe in (Recipe(300, 10), Recipe(3000, 10), *spread, Recipe(14_000, 6000)):
        first, *later = gains_by_period(recipe, 5)
        missed = " (missed)" * (min(later) < WARM_GAIN)
        name = f"{recipe.items:,} × {recipe.buyers:,}, the worst of periods 2 to 5"
        yield f"| {name} | {first:.0%} | {min(later):.0%}{missed} |"
    yield from _priced_from_designs()

    yield "\n| market | objective of `online` over `paper`'s |\n| --- | --- |"
    for recipe, count in ((Recipe(300, 10), 20), (Recipe(3000, 1286), 1)):
        objectives = [
            [
                inverse_sum(paper_weight(market), solve(market, Settings(m)).probability)
                for m in ("online", "paper")
            ]
            for market, _ in generated(recipe, count)
        ]
        ratios = np.divide(*np.transpose(objectives))
        yield f"| {recipe.items:,} × {recipe.buyers:,} | {ratios.mean():.2f} |"
