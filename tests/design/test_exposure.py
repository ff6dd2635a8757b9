from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from budgetlab.design.methods import solve
from budgetlab.design.problem import Settings, Totals, build_problem, inverse_sum
from budgetlab.errors import UsageError
from budgetlab.simulation.generator import Recipe, generate_market
from markets import assert_feasible, awkward_case


def _ramp(seed, **more):
    market, settings = awkward_case(seed, **more)
    exposure = (0.01, 0.1, 0.5, 0.9)[seed % 4]
    market = replace(market, has_mean=seed % 3 > 0)
    return market, replace(settings, method="optimal", exposure=exposure)


def _assert_keeps_control(market, settings, x):
    assert_feasible(market, x)
    kept, totals = 1 - settings.exposure, Totals.of(market, settings)
    promised = market.reachable & ~totals.base_overspent(market.limits)[market.buyer]
    assert (x >= kept * market.control - 1e-12)[promised].all()
    assert (1 - market.per_item(x) >= kept * (1 - market.per_item(market.control)) - 1e-9).all()


def test_a_ramp_keeps_what_control_does_on_awkward_markets():
    for seed in range(500):
        market, settings = _ramp(seed)
        _assert_keeps_control(market, settings, solve(market, settings).probability)


@pytest.mark.parametrize("seed", range(24))
def test_the_two_solvers_agree_on_a_ramp(seed):
    market, settings = _ramp(seed, spreads=(0, 0.25, 1.5))
    weight = build_problem(market, settings).weight
    ours, reference = (solve(market, settings, each).probability for each in ("dual", "cvxpy"))
    _assert_keeps_control(market, settings, reference)
    assert inverse_sum(weight, ours) == pytest.approx(inverse_sum(weight, reference), rel=2e-5)


def test_a_ramp_without_predictions_solves_the_problem_as_it_is_documented():
    market, _ = generate_market(Recipe(60, 4, spread=1, consistency=0.2), 0)
    w0, w1, c = market.control * (market.item % 5 > 0), market.treatment, market.cost
    market = replace(market, control=w0, sd=0 * c, has_mean=False)
    a, x = (w1 - w0) ** 2 * 0.25**2 * (c**2 + c[w0 + w1 > 0].mean() ** 2), cp.Variable(len(c))
    items, buyers = (np.eye(key.max() + 1)[key].T for key in (market.item, market.buyer))
    lower = np.max([np.minimum(w0, w1), 0.9 * w0, 0.2 * (0.9 * w0 + 0.1 * w1)], axis=0)
    limits = [x >= lower, items @ x <= 0.1 + 0.9 * items @ w0, buyers * c @ x <= market.budget]
    best = cp.Problem(cp.Minimize(a[a > 0] @ cp.inv_pos(x[a > 0])), limits).solve("CLARABEL")
    found = solve(market, Settings(exposure=0.1)).probability
    assert inverse_sum(a, found) == pytest.approx(best, rel=1e-5)
    mixed = solve(market, Settings("bernoulli", exposure=0.1)).probability
    assert mixed == pytest.approx(0.9 * w0 + 0.1 * w1)
    assert best < inverse_sum(a, mixed)


def test_the_papers_designs_do_not_take_cost_as_the_scale():
    market, _ = generate_market(Recipe(60, 4, spread=1), 0)
    market = replace(market, mean=np.ones(market.candidates))
    for settings in map(Settings, ("paper", "closed-form")):
        bare = solve(replace(market, has_mean=False), settings).probability
        assert (bare == solve(market, settings).probability).all()


@pytest.mark.parametrize(
    "given",
    [
        *({"exposure": value} for value in (0, 1, 10, -0.1, np.nan)),
        *({"method": name, "exposure": 0.1} for name in ("paper", "closed-form", "online")),
        {"method": "bernoulli", "exposure": 0.1, "treatment_share": 0.3},
    ],
)
def test_an_exposure_that_means_nothing_is_refused(given):
    with pytest.raises(UsageError, match="exposure"):
        Settings(**given)
