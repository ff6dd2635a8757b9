"""How much the default design and estimator gain, and whether the intervals hold."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.markets import lumpy, real
from benchmarks.verdicts import grid
from budgetlab.design.methods import solve
from budgetlab.design.problem import Settings, objective_weight
from budgetlab.inference.planning import plan_sums
from budgetlab.inference.traffic import pressed
from budgetlab.market import Floats, Market
from budgetlab.simulation.diagnosis import diagnose
from budgetlab.simulation.generator import Recipe, generate_market
from budgetlab.simulation.trials import Scenario, Trials

TRIALS = 4000
_RAMP = 0.1
Case = tuple[Market, Floats]


def generated(recipe: Recipe, count: int = 20) -> list[Case]:
    return [generate_market(recipe, seed) for seed in range(count)]


def shared(name: str, shuffle: int | None = None) -> list[Case]:
    found = real(name, shuffle)
    return [] if found is None else [found]


def prepared(case: Case, method: str, throttle: str, exposure: float | None = None) -> Trials:
    market, outcomes = case
    x = solve(market, Settings(method, exposure=exposure)).probability
    return Trials(Scenario(market, x, throttle, outcomes))


def _noise(case: Case, seed: int) -> Case:
    """Predictions that have nothing to do with the outcomes, and claim to be good."""
    mean = np.random.default_rng([seed, 1]).lognormal(0, 1, case[0].candidates)
    return replace(case[0], mean=mean, sd=0.25 * mean), case[1]


def _flat_predictions(case: Case) -> Case:
    """Every candidate has the mean and the spread of all the outcomes."""
    market, outcomes = case
    ones = np.ones(market.candidates)
    return replace(market, mean=outcomes.mean() * ones, sd=outcomes.std() * ones), outcomes


def _buyers_predictions(case: Case) -> Case:
    """Every candidate has the mean and the spread of its buyer's outcomes."""
    market, outcomes = case
    count = market.per_buyer(np.ones(market.candidates))
    mean, square = ((market.per_buyer(outcomes**k) / count)[market.buyer] for k in (1, 2))
    return replace(market, mean=mean, sd=np.sqrt(square - mean**2)), outcomes


def _dear(link: str, budgets: str) -> list[Case]:
    """Markets of the standing trial that have lognormal(1.7) costs and no predictions."""
    recipe = grid.Recipe("no", "heavy", "light", link, "common", budgets)
    worlds = (recipe(np.random.default_rng(seed)) for seed in range(5))
    return [(world.market, world.logged["small"]) for world in worlds]


def _planned_std_error(trials: Trials) -> float:
    """What `plan` prints, or NaN where it has no predictions to go on."""
    market, x, chances = trials.scenario.market, trials.scenario.probability, trials.chances
    if not market.has_mean:
        return math.nan
    spend = np.array(
        [market.per_buyer(market.cost * w) for w in (market.control, market.treatment)]
    )
    weight = objective_weight(market, Settings())
    sums = plan_sums(market, weight, 0.0, x, chances.propensity, pressed(spend, market.budget))
    return math.sqrt(sums.total_variance(chances.covariance, sums.traffic.variance(market.items)))


def _line(name: str, rows: list[Sequence[float]], formats: Sequence[str]) -> str:
    """The means over the markets."""
    if not rows:
        return f"| {name} | skipped: set BUDGETLAB_MARKETS |"
    means = zip(np.mean(rows, axis=0), formats, strict=True)
    cells = ("" if math.isnan(mean) else format(mean, how) for mean, how in means)
    return f"| {name} | " + " | ".join(cells) + " |"


def _row(name: str, cases: list[Case], method: str = "optimal", throttle: str = "random") -> str:
    def figures(case: Case) -> Sequence[float]:
        trials = prepared(case, method, throttle)
        found = diagnose(trials, TRIALS, seed=1)
        baseline = diagnose(prepared(case, "bernoulli", throttle), TRIALS, 2, None)["plugin"]
        ours, ht = found["assisted"], found["ht"]
        return (
            (ours.rmse / baseline.rmse) ** 2,
            abs(ht.bias) / ht.sd,
            abs(ours.bias) / ours.sd,
            ours.coverage,
            ours.interval_share,
            ours.mean_std_error / ours.sd,
            _planned_std_error(trials) / ours.mean_std_error,
        )

    return _line(name, [*map(figures, cases)], (".3g", ".3f", ".3f", ".1%", ".1%", ".2f", ".2f"))


def _ramp_row(name: str, cases: list[Case]) -> str:
    def figures(case: Case) -> Sequence[float]:
        ramps = [prepared(case, method, "random", _RAMP) for method in ("optimal", "bernoulli")]
        found, baseline = (diagnose(each, TRIALS, seed=1) for each in ramps)
        ours, control = found["assisted"], case[0].control
        ratios = [(ours.rmse / baseline[name].rmse) ** 2 for name in ("assisted", "plugin")]
        kept = np.minimum(control, ramps[0].chances.propensity).sum() / control.sum()
        return *ratios, ours.coverage, kept

    return _line(name, [*map(figures, cases)], (".3f", ".3f", ".1%", ".1%"))


def _estimates() -> Iterator[str]:
    yield (
        "| market | MSE ratio | `ht` bias / sd | `assisted` bias / sd | coverage | trials with an "
        "interval | standard error / sd | `plan` / standard error |"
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
    for link, budgets in product(("tied", "untied"), ("binding", "timed")):
        yield _row(f"dear, {link} utilities, {budgets} budgets", _dear(link, budgets))
    lumps = [_flat_predictions(lumpy(seed)) for seed in range(5)]
    for throttle, method in product(("random", "skip"), ("bernoulli", "optimal")):
        yield _row(f"lumpy, `{method}`, `{throttle}`", lumps, method, throttle)
    yield _row("lumpy, predictions by buyer", [*map(_buyers_predictions, lumps)])


def _ramps() -> Iterator[str]:
    yield (
        f"| market, at exposure {_RAMP} | MSE over `bernoulli` with `assisted` | with `plugin` "
        "| coverage | control kept |"
    )
    yield "| --- " * 5 + "|"
    yield _ramp_row("generated, 3,000 × 10", generated(Recipe(3000, 10), 1))
    for name in ("adx", "ipinyou"):
        yield _ramp_row(f"`{name}`", shared(name))


def table() -> Iterator[str]:
    yield from _estimates()
    yield ""
    yield from _ramps()
