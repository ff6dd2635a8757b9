import math

import numpy as np
import pytest

from brute_force import enumerate_kept, excess_covariance, keep, one_buyer
from budgetlab.allocation.draw import draw
from budgetlab.allocation.hashing import uniform
from budgetlab.allocation.propensity import propensities
from budgetlab.allocation.throttle import throttle
from budgetlab.design.methods import solve
from budgetlab.design.problem import Settings
from budgetlab.names import THROTTLES
from markets import awkward_case


def test_the_published_hashes():
    assert uniform("default", 7, "item-1") == pytest.approx(0.730419381829377, abs=1e-15)
    assert uniform("default", 7, "item-1:order") == 0.4940448317864653


def test_an_item_goes_to_the_first_candidate_whose_running_total_passes_its_number():
    starts, x = np.array([0, 2, 4, 6]), np.tile([0.2, 0.3], 3)
    assert draw(starts, x, np.array([0.1, 0.2, 0.5])).tolist() == [1, 0, 0, 1, 0, 0]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("random", [0.165, 0.35525, 0.7515, 0.44025]),
        ("sequential", [0.3, 0.35, 0.765, 0.231]),
        ("skip", [0.3, 0.35, 0.9, 0.231]),
    ],
)
def test_known_propensities(rule, expected):
    found = one_buyer(rule, [3, 2, 1, 2.5], [0.3, 0.5, 0.9, 0.6], 4.5)
    assert found.propensity == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("rule", THROTTLES)
@pytest.mark.parametrize("seed", range(12))
def test_small_buyers_equal_enumeration(rule, seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 7) if rule == "random" else rng.integers(1, 13)
    cost, x = rng.choice([0, 1, 1, 2.5, 7], size) * 1.0, rng.choice([0, 0.2, 0.5, 0.9, 1], size)
    budget, cap, d = rng.choice([0, 2, 4.5, 9]), rng.choice([1, 2, math.inf]), rng.normal(size=size)
    chances, flags = enumerate_kept(rule, cost, x, budget, cap)
    found = one_buyer(rule, cost, x, budget, cap, d)
    assert found.propensity == pytest.approx(chances @ flags, abs=1e-12)
    assert found.covariance[0] == pytest.approx(excess_covariance(chances, flags, d), abs=1e-9)


def _replicated(rule, cost, x, budget, cap, count):
    """(replicates, candidates): drawn and kept flags, from NumPy alone."""
    rng = np.random.default_rng(1)
    drawn = rng.random((count, len(x))) < x
    order = np.tile(np.arange(len(x)), (count, 1))
    order = rng.permuted(order, axis=1) if rule == "random" else order
    kept, spend, taken, rows = (
        np.zeros_like(drawn),
        np.zeros(count),
        np.zeros(count),
        np.arange(count),
    )
    for turn in order.T:
        fits = (spend + cost[turn] <= budget * (1 + 1e-9)) & (taken < cap)
        kept[rows, turn] = fits & drawn[rows, turn]
        counts = drawn[rows, turn] & (fits | (rule != "skip"))
        spend, taken = spend + counts * cost[turn], taken + counts
    return drawn, kept


LARGE = {
    "heavy tails": (np.random.default_rng(0).lognormal(0, 1.5, 40), 0.8, math.inf),
    "whole numbers": (np.ones(60), 1.0, math.inf),
    "lumpy": (np.where(np.arange(54) < 4, 12.5, 1.0), 1.0, math.inf),
    "capped": (np.random.default_rng(1).lognormal(0, 0.5, 30), 1.0, 14),
    "far overspent": (np.random.default_rng(2).lognormal(0, 0.5, 25), 0.3, math.inf),
}


@pytest.mark.parametrize("rule", THROTTLES)
@pytest.mark.parametrize("case", LARGE)
def test_large_buyers_are_within_one_per_cent_of_replication(rule, case):
    cost, rate, cap = LARGE[case]
    x = np.random.default_rng(5).uniform(0.3, 0.7, len(cost))
    d, budget = np.where(np.arange(len(x)) % 3, 1.0, -1.0), rate * cost @ x
    drawn, kept = _replicated(rule, cost, x, budget, cap, 150_000)
    chance = kept.sum(axis=0) / drawn.sum(axis=0)
    error = np.sqrt(chance * (1 - chance) / drawn.sum(axis=0))
    found = one_buyer(rule, cost, x, budget, cap, d)
    assert (np.abs(found.propensity / x - chance) <= 0.01 * chance + 3.5 * error)[
        chance > 0.1
    ].all()
    if chance.min() > 0.1:
        expected = excess_covariance(np.full(len(kept), 1 / len(kept)), kept * 1.0, d)
        assert found.covariance[0] == pytest.approx(expected, abs=0.25 * np.abs(expected).max())


@pytest.mark.parametrize("rule", THROTTLES)
def test_no_draw_overspends_and_each_throttle_follows_its_rule(rule):
    for seed in range(150):
        (market, _), rng = awkward_case(seed), np.random.default_rng(seed)
        x = solve(market, Settings("closed-form")).probability
        rows = np.flatnonzero(draw(market.item_start, x, rng.random(market.items)))
        order = rng.random(len(rows))
        kept = rows[throttle(rule, market.buyer[rows], market.cost[rows], market.limits, order)]
        usage = market.usage(np.isin(np.arange(market.candidates), kept) * 1.0)
        assert (usage <= market.limits * (1 + 1e-9)).all()
        turns = rows[np.argsort(order)] if rule == "random" else rows
        expected = [
            keep(rule, turns[market.buyer[turns] == j], market.cost, *market.limits[j])
            for j in range(market.buyers)
        ]
        assert kept.tolist() == sorted(e for own in expected for e in own)


def test_a_buyers_propensities_do_not_depend_on_the_others():
    rng = np.random.default_rng(0)
    buyer, cost, x = rng.integers(3, size=150, dtype=np.int32), rng.random(150), np.full(150, 0.5)
    limits, own = np.array([[12.0, np.inf]] * 3), buyer == 1
    together = propensities("random", buyer, cost, x, x, limits).propensity
    alone = propensities("random", buyer[own], cost[own], x[own], x[own], limits).propensity
    assert (together[own] == alone).all()
    assert (alone < 0.5).all()
