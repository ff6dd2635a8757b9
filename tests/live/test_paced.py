from dataclasses import replace

import numpy as np
import pytest

from benchmarks.markets import lumpy
from benchmarks.online import LUMPY_MSE, WARM_GAIN, gains_by_period, mse_ratio, unpredicted
from budgetlab.design.paced import solve_paced
from budgetlab.design.problem import Settings
from budgetlab.market import ROUNDING
from budgetlab.simulation.generator import Recipe, generate_market
from markets import awkward_case

PACED = Settings("paced")


@pytest.mark.parametrize("case", [lumpy(3), unpredicted(lumpy(0))])
def test_cold_it_is_cautious_where_a_few_dear_items_come_first(case):
    assert mse_ratio(case)[0] <= LUMPY_MSE
    spend = case[0].usage(solve_paced(case[0], PACED).probability)[:, 0]
    assert spend == pytest.approx(case[0].budget, rel=0.1)
    assert (spend <= 1.02 * case[0].budget).all()


@pytest.mark.parametrize(
    "recipe", [Recipe(1000, 150, spread=0.5, predictable=0.5), Recipe(1400, 600)]
)
def test_from_the_second_period_it_gains_most_of_what_optimal_does(recipe):
    first, *later = gains_by_period(recipe, 3)
    assert first < WARM_GAIN <= min(later)


def test_without_predictions_dear_candidates_are_not_starved():
    market, _ = generate_market(Recipe(2000, 5, spread=1.7), 0)
    tight = market.usage((market.control + market.treatment) / 2)[:, 0]
    flat = replace(market, mean=np.ones(market.candidates), sd=0 * market.sd, budget=tight)
    flat = replace(flat, item_start=np.arange(market.candidates + 1))  # Only budgets bind.
    dear = (market.cost > np.quantile(market.cost, 0.98)) & (market.difference != 0)
    starved, scaled = (
        solve_paced(replace(flat, has_mean=given), PACED).probability[dear].mean()
        for given in (True, False)
    )
    assert starved < 0.25 and scaled > 0.45


@pytest.mark.parametrize("exposure", [0.02, 0.1, 0.7])
def test_a_ramp_keeps_the_rest_of_what_control_does_with_every_item(exposure):
    for seed in range(60):
        market, kept = awkward_case(seed)[0], 1 - exposure
        x = solve_paced(market, Settings("paced", exposure=exposure)).probability
        assert (x >= kept * market.control * market.reachable - ROUNDING).all()
        assert (x[~market.reachable] == 0).all()
        assert (x[market.reachable & (market.difference != 0)] > 0).all()
        most = exposure + kept * market.per_item(market.control)
        assert (market.per_item(x) <= most + ROUNDING).all()
