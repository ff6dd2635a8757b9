import itertools

import numpy as np
import pytest
from scipy import stats

from brute_force import keep
from budgetlab.allocation.propensity import propensities
from budgetlab.design.methods import solve
from budgetlab.design.problem import Settings
from budgetlab.inference import planning
from budgetlab.inference.intervals import critical_value
from budgetlab.inference.multiplicity import holm
from budgetlab.names import THROTTLES
from budgetlab.simulation.diagnosis import diagnose
from budgetlab.simulation.generator import Recipe, generate_market
from budgetlab.simulation.trials import Scenario, Trials


def prepared(recipe, method="optimal", rule="random", seed=0):
    market, outcomes = generate_market(recipe, seed)
    return Trials(Scenario(market, solve(market, Settings(method)).probability, rule, outcomes))


def every_outcome(market, x, rule):
    """The chance and the served candidates of every draw and order of a tiny market."""
    options = [[*range(a, b), None] for a, b in itertools.pairwise(market.item_start)]
    left = 1 - np.bincount(market.item, x)
    for picks in itertools.product(*options):
        chance = np.prod([left[i] if e is None else x[e] for i, e in enumerate(picks)])
        drawn = [e for e in picks if e is not None]
        orders = [*itertools.permutations(drawn)] if rule == "random" else [drawn]
        for order in orders if chance > 1e-15 else ():
            own = ([e for e in order if market.buyer[e] == j] for j in range(market.buyers))
            served = [
                keep(rule, each, market.cost, *market.limits[j]) for j, each in enumerate(own)
            ]
            yield chance / len(orders), [e for each in served for e in each]


@pytest.mark.parametrize("rule", THROTTLES)
@pytest.mark.parametrize("seed", range(3))
def test_ht_is_exactly_unbiased_and_the_kernel_has_the_enumerated_distribution(rule, seed):
    market, u = generate_market(Recipe(5, 2, budget_rate=0.8, spread=0.4), seed)
    x, d = 0.9 * solve(market, Settings("bernoulli")).probability, market.difference
    p = propensities(rule, market.buyer, market.cost, x, d, market.limits).propensity
    chances, served = zip(*every_outcome(market, x, rule), strict=True)
    ht, plugin = (np.array([(d * u)[rows] @ (1 / q[rows]) for rows in served]) for q in (p, x))
    assert chances @ ht == pytest.approx(d @ (u * (p > 0)), abs=1e-12)

    found = diagnose(Trials(Scenario(market, x, rule, u)), 40_000, 1)
    for name, values in (("ht", ht), ("plugin", plugin)):
        mean = chances @ values
        assert found[name].bias == pytest.approx(
            mean - d @ u, abs=4 * found[name].bias_error + 1e-12
        )
        assert found[name].sd == pytest.approx(np.sqrt(chances @ (values - mean) ** 2), rel=0.02)
    spend = chances @ np.array([market.cost[rows].sum() for rows in served])
    assert found["ht"].spend == pytest.approx(spend, rel=0.01)


def test_a_seed_gives_one_result_whatever_the_thread_count():
    trials = prepared(Recipe(300, 10))
    one, three = (diagnose(trials, 9000, 5, threads=threads) for threads in (1, 3))
    assert one == three
    assert one != diagnose(trials, 9000, 6)


def test_monte_carlo_errors_are_the_spread_between_seeds():
    trials = prepared(Recipe(100, 5))
    found = [diagnose(trials, 300, seed)["ht"] for seed in range(150)]
    for name in ("bias", "sd", "rmse", "power", "mean_std_error"):
        spread = np.std([getattr(each, name) for each in found])
        assert np.mean([getattr(each, f"{name}_error") for each in found]) == pytest.approx(
            spread, rel=0.2
        )


@pytest.mark.parametrize(
    "recipe",
    [Recipe(300, 10), Recipe(300, 10, spread=1.5), Recipe(100, 10), Recipe(300, 10, lift=1)],
    ids=str,
)
def test_assisted_is_nearly_unbiased_and_its_intervals_hold(recipe):
    found = [diagnose(prepared(recipe, seed=seed), 2000, 1)["assisted"] for seed in range(5)]
    assert np.mean([each.coverage for each in found]) >= 0.94
    assert max(abs(each.bias) / each.sd for each in found) < 0.1
    assert np.mean([each.mean_std_error / each.sd for each in found]) < 1.7


def test_the_default_beats_the_papers_baseline():
    ours = diagnose(prepared(Recipe(300, 10)), 2000, 1)["assisted"]
    baseline = diagnose(prepared(Recipe(300, 10), "bernoulli"), 2000, 1)["plugin"]
    assert (ours.rmse / baseline.rmse) ** 2 < 0.05
    assert abs(baseline.bias) > 4 * baseline.bias_error


def test_power_and_traffic_follow_the_textbook():
    assert planning.detectable_effect(1, 0.05, 0.8) == pytest.approx(2.8016, abs=1e-4)
    assert planning.power_at(-2.8016, 1, 0.05) == pytest.approx(0.8, abs=1e-4)
    assert planning.power_at(0, 1, 0.05) == pytest.approx(0.05)
    assert planning.items_needed(effect=1, detectable=2, items=100) == 400
    assert planning.items_needed(effect=0, detectable=2, items=100) is None


@pytest.mark.parametrize("alpha", [0.2, 0.05, 1e-4])
def test_critical_values_are_students(alpha):
    df = np.array([1, 2, 3.5, 10, 200, 1e9])
    assert critical_value(1 / df, alpha) == pytest.approx(stats.t.isf(alpha / 2, df), rel=1e-7)


def test_holm():
    adjusted = holm(np.array([0.01, 0.04, np.nan, 0.03, 0.005]))
    assert adjusted == pytest.approx([0.03, 0.06, np.nan, 0.06, 0.02], nan_ok=True)
