"""The sample-ratio tests and the confidence sequence, over many simulated runs."""

import numpy as np
import pytest

from benchmarks.markets import lumpy
from budgetlab.allocation.draw import draw
from budgetlab.allocation.propensity import propensities
from budgetlab.allocation.throttle import fitting, throttle
from budgetlab.design.methods import solve
from budgetlab.design.problem import Settings
from budgetlab.inference.balance import (
    LEVEL,
    DrawSums,
    WeightSums,
    draw_sums,
    drawn_p_value,
    logged_p_value,
    weight_sums,
    weights_p_value,
)
from budgetlab.simulation.generator import Recipe, generate_market

CASES = {
    "uneven": (
        generate_market(Recipe(400, 5, budget_rate=3), 0)[0],
        Settings("bernoulli", treatment_share=0.98),
    ),
    "tiny": (generate_market(Recipe(8, 2), 0)[0], Settings()),
    "throttled": (generate_market(Recipe(300, 40, spread=1), 0)[0], Settings("closed-form")),
    "lumpy": (lumpy(0)[0], Settings("bernoulli")),
}


def draws(market, x, rule, runs):
    """For each run, which candidates are drawn, and which would be kept if drawn."""
    rng = np.random.default_rng(0)
    for _ in range(runs):
        drawn = draw(market.item_start, x, rng.random(market.items))
        if rule == "random":
            fits, order = np.ones(len(x), bool), rng.random(drawn.sum())
            fits[drawn] = throttle(
                rule, market.buyer[drawn], market.cost[drawn], market.limits, order
            )
        else:
            fits = fitting(rule, market.buyer, market.cost, drawn, market.limits)
        yield drawn, fits


def outside_p_value(market, rows, p):
    heaviest = (np.abs(market.difference[rows]) / p[rows]).max(initial=0)
    return weights_p_value(WeightSums(*weight_sums(market, rows, p[rows])), heaviest, market.limits)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("rule", ["random", "skip"])
def test_whole_logs_raise_no_more_false_alarms_than_the_level(case, rule):
    (market, settings), runs, alarms = CASES[case], 1000, np.zeros(2)
    x = solve(market, settings).probability
    p = propensities(
        rule, market.buyer, market.cost, x, market.difference, market.limits
    ).propensity
    for drawn, fits in draws(market, x, rule, runs):
        found = (
            drawn_p_value(DrawSums(*draw_sums(market, x, p, drawn))),
            outside_p_value(market, np.flatnonzero(drawn & fits), p),
        )
        alarms += np.array(found) < LEVEL
    assert alarms.max() <= LEVEL * runs


@pytest.mark.parametrize(("items", "share_lost"), [(60, 1.0), (10_000, 0.2)])
def test_lost_rows_are_caught(items, share_lost):
    market, _ = generate_market(Recipe(items, 10), 0)
    x = solve(market, Settings()).probability
    p = propensities(
        "random", market.buyer, market.cost, x, market.difference, market.limits
    ).propensity
    for drawn, fits in draws(market, x, "random", 20):
        lost = (market.difference > 0) & (np.random.default_rng(0).random(len(x)) < share_lost)
        assert outside_p_value(market, np.flatnonzero(drawn & fits & ~lost), p) < LEVEL
        assert drawn_p_value(DrawSums(*draw_sums(market, x, p, drawn & ~lost))) < LEVEL


def test_loss_from_one_arm_is_told_from_loss_from_both():
    served = np.array([5000.0, 5000, 0])
    assert logged_p_value(served, served) == 1
    assert logged_p_value(served, np.array([4000.0, 5000, 0])) < LEVEL
    assert logged_p_value(served, np.array([4000.0, 4010, 0])) > 0.5
