"""How much the default design and estimator gain, and whether the intervals hold."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from benchmarks.markets import lumpy, real
from budgetlab.design.methods import solve
from budgetlab.design.problem import Settings, inverse_sum, objective_weight
from budgetlab.market import Floats, Market
from budgetlab.simulation.diagnosis import Diagnosis, diagnose
from budgetlab.simulation.generator import Recipe, generate_market
from budgetlab.simulation.trials import Scenario, Trials

TRIALS = 4000
Case = tuple[Market, Floats]


def generated(recipe: Recipe, count: int = 20) -> list[Case]:
    return [generate_market(recipe, seed) for seed in range(count)]


def shared(name: str, shuffle: int | None = None) -> list[Case]:
    found = real(name, shuffle)
    return [] if found is None else [found]


def prepared(case: Case, method: str, throttle: str) -> Trials:
    market, outcomes = case
    return Trials(Scenario(market, solve(market, Settings(method)).probability, throttle, outcomes))


def _noise(case: Case, seed: int) -> Case:
    """Predictions that have nothing to do with the outcomes, and claim to be good."""
    mean = np.random.default_rng([seed, 1]).lognormal(0, 1, case[0].candidates)
    return replace(case[0], mean=mean, sd=0.25 * mean), case[1]


def _row(name: str, cases: list[Case], method: str = "optimal", throttle: str = "random") -> str:
    def figures(case: Case) -> Iterable[float]:
        trials = prepared(case, method, throttle)
        found: dict[str, Diagnosis] = diagnose(trials, TRIALS, seed=1)
        baseline = diagnose(prepared(case, "bernoulli", throttle), TRIALS, seed=2)["plugin"]
        ours, ht = found["assisted"], found["ht"]
        weight = objective_weight(case[0], Settings())
        predicted = np.sqrt(inverse_sum(weight, trials.chances.propensity))
        return (
            (ours.rmse / baseline.rmse) ** 2,
            abs(ht.bias) / ht.sd,
            abs(ours.bias) / ours.sd,
            ours.coverage,
            ours.interval_share,
            ours.mean_std_error / ours.sd,
            predicted / ours.mean_std_error,
        )

    if not cases:
        return f"| {name} | skipped: set BUDGETLAB_MARKETS |"
    means = np.mean([list(figures(case)) for case in cases], axis=0)
    formats = (".3g", ".3f", ".3f", ".1%", ".1%", ".2f", ".2f")
    return f"| {name} | " + " | ".join(map(format, means, formats)) + " |"


def table() -> Iterator[str]:
    yield (
        "| market | MSE ratio | `ht` bias / sd | `assisted` bias / sd | coverage | trials with an "
        "interval | standard error / sd | predicted / mean standard error |"
    )
    yield "| --- " * 8 + "|"
    small = Recipe(300, 10)
    yield _row("generated, 300 × 10", generated(small))
    yield _row("generated, 14,000 × 6,000", generated(Recipe(14_000, 6000), 1))
    yield _row("`adx`", shared("adx"))
    yield _row("`ipinyou`", shared("ipinyou"))
    yield _row("300 × 10, spread 1.5", generated(replace(small, spread=1.5)))
    yield _row("100 × 10", generated(replace(small, items=100)))
    noisy = [_noise(case, seed) for seed, case in enumerate(generated(small))]
    yield _row("300 × 10, predictions that are noise", noisy)
    yield _row("300 × 10, lift 1", generated(replace(small, lift=1)))
    for throttle in ("random", "skip"):
        for method in ("bernoulli", "optimal"):
            cases = [lumpy(seed) for seed in range(5)]
            yield _row(f"lumpy, `{method}`, `{throttle}`", cases, method, throttle)
