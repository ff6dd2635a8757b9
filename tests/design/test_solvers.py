from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from budgetlab.design import dual
from budgetlab.design.methods import solve
from budgetlab.design.problem import Settings, build_problem, inverse_sum, paper_weight
from budgetlab.errors import BudgetlabError
from budgetlab.simulation.generator import Recipe, generate_market
from markets import assert_feasible, awkward_case


@pytest.mark.parametrize("seed", range(80))
def test_the_two_solvers_agree(seed):
    market, settings = awkward_case(seed, spreads=(0, 0.25, 1.5))
    problem = build_problem(market, settings)
    found = [solve(market, settings, solver) for solver in ("dual", "cvxpy")]
    for solution in found:
        assert_feasible(market, solution.probability, problem.lower)
    ours, reference = (inverse_sum(problem.weight, each.probability) for each in found)
    assert ours == pytest.approx(reference, rel=2e-5)
    assert found[0].gap <= 1e-7
    assert ours * (1 - found[0].gap) <= reference * (1 + 1e-8)  # The certificate is a true bound.


def test_the_dual_solver_converges_on_very_awkward_markets():
    for seed in range(1000, 2000):
        market, settings = awkward_case(seed)
        assert_feasible(market, solve(market, settings).probability)


@pytest.mark.parametrize("factor", [1e-6, 1e9])
@pytest.mark.parametrize("scaled", [("cost", "budget"), ("mean", "sd")])
@pytest.mark.parametrize("method", ["optimal", "paper", "paced"])
def test_units_do_not_change_the_design(factor, scaled, method):
    market, _ = generate_market(Recipe(200, 12, spread=1.5, predictable=0.8), 3)
    other = replace(market, **{name: getattr(market, name) * factor for name in scaled})
    expected = solve(market, Settings(method)).probability
    assert solve(other, Settings(method)).probability == pytest.approx(expected, abs=1e-7)


def test_closed_form_is_the_papers_optimum_when_budgets_are_ample():
    market, _ = generate_market(Recipe(100, 5, budget_rate=100, predictable=1), 0)
    closed, solved = (
        solve(market, Settings(name)).probability for name in ("closed-form", "paper")
    )
    assert closed == pytest.approx(solved, abs=1e-9)


def test_optimal_keeps_what_both_policies_do_and_paper_may_not():
    market, _ = generate_market(Recipe(200, 10, consistency=0.5, spread=1, predictable=1), 0)
    agreed = (market.control == 1) & (market.treatment == 1)
    assert (solve(market, Settings()).probability[agreed] == 1).all()
    assert (solve(market, Settings("paper")).probability[agreed] < 0.99).any()


def test_bernoulli_mixes_the_policies():
    market, _ = generate_market(Recipe(50, 4), 0)
    x = solve(market, Settings("bernoulli", treatment_share=0.3)).probability
    assert x == pytest.approx(0.3 * market.treatment + 0.7 * market.control)


def test_a_solver_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(dual, "MAX_PASSES", 2)
    market, _ = generate_market(Recipe(300, 60, spread=1.5, predictable=1), 0)
    with pytest.raises(BudgetlabError, match="did not converge"):
        solve(market, Settings())


@pytest.mark.parametrize("seed", range(3))
def test_online_equals_a_literal_loop_of_algorithm_1(seed):
    market, _ = generate_market(Recipe(12, 3, spread=0.5, predictable=1), seed)
    market = replace(market, budget=market.budget + market.cost.max())  # Nothing is unreachable.
    weight, expected = paper_weight(market), []
    for i in range(1, market.items + 1):
        x = cp.Variable(end := market.item_start[i])
        rows = [cp.sum(x[market.item[:end] == k]) <= 1 for k in range(i)]
        spend = [(market.cost[:end] * (market.buyer[:end] == j)) @ x for j in range(market.buyers)]
        budgets = [
            each <= i * b / market.items for each, b in zip(spend, market.budget, strict=True)
        ]
        cp.Problem(cp.Minimize(weight[:end] @ cp.inv_pos(x)), rows + budgets).solve(
            solver="CLARABEL"
        )
        expected += x.value[market.item_start[i - 1] :].tolist()
    assert solve(market, Settings("online")).probability == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("method", ["online", "paced"])
def test_later_items_never_change_an_earlier_row(method):
    market, _ = generate_market(Recipe(120, 4, spread=0.7, predictable=0.7), 1)
    cut = market.item_start[70]
    later = np.arange(market.candidates) >= cut
    other = replace(
        market, cost=market.cost * (1 + later), mean=market.mean / (1 + 3 * later * market.control)
    )
    before, after = (solve(each, Settings(method)).probability for each in (market, other))
    assert (before[:cut] == after[:cut]).all()
    assert not np.allclose(before[cut:], after[cut:])


def test_paced_keeps_the_bounds_of_optimal_and_gives_out_no_item_twice():
    for seed in range(300):
        market, settings = awkward_case(seed)
        x = solve(market, replace(settings, method="paced")).probability
        assert (x >= build_problem(market, replace(settings, method="optimal")).lower - 1e-15).all()
        assert (x[~market.reachable] == 0).all()
        assert (np.bincount(market.item, x, 1) <= 1 + 1e-9).all()


def test_paced_starts_at_bernoulli_and_gains_most_of_what_optimal_does():
    market, _ = generate_market(Recipe(3000, 10), 0)
    weight = build_problem(market, Settings()).weight
    x = {
        name: solve(market, Settings(name)).probability
        for name in ("bernoulli", "paced", "optimal")
    }
    worst, paced, best = (inverse_sum(weight, each) for each in x.values())
    assert x["paced"][:2] == pytest.approx(x["bernoulli"][:2])
    assert worst - paced > 0.8 * (worst - best)


def test_the_generator_follows_its_recipe():
    market, utility = generate_market(Recipe(20_000, 5, 1.3, 0.25, 0.5, 3, 0.5), 0)
    spends = [market.usage(shares)[:, 0] for shares in (market.control, market.treatment)]
    assert market.budget == pytest.approx(1.3 * np.maximum(*spends))
    assert (np.diff(market.item_start)[:5000] == 1).all()
    treated = market.treatment == 1
    assert utility[treated].mean() / utility[~treated].mean() == pytest.approx(3, rel=0.03)
    standard = (utility - market.mean) / market.sd
    assert (standard.mean(), standard.std()) == pytest.approx((0, 1), abs=0.02)
