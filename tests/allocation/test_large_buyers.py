"""The shortcuts for large buyers, against exact sums and long simulation."""

import numpy as np
import pytest

from brute_force import (
    arrival_chances,
    enumerate_kept,
    excess_covariance,
    one_buyer,
    shuffled_chance,
)
from budgetlab.allocation.bell import is_bell, lattice_step
from budgetlab.allocation.expansion import stays_bell
from budgetlab.allocation.opening import bell_opening
from budgetlab.allocation.propensity import propensities
from budgetlab.names import THROTTLES


def _buyer(seed, units=(1, 3, 20, 150), sizes=(30, 100, 300)):
    """Whole costs, and the same costs moved off their lattice by less than the budget's slack."""
    rng = np.random.default_rng(seed)
    size, unit, spread = rng.choice(sizes), rng.choice(units), rng.choice([0.02, 0.25, 0.6, 1.2])
    cost = np.maximum(np.rint(unit * rng.lognormal(0, spread, size)), seed % 2).astype(int)
    x = rng.choice([[0.3, 0.7], [0.1, 0.9], [0.15, 0.15], [0.5, 1], [0.8, 0.95]][seed % 5], size)
    budget = int(cost @ x * rng.choice([0.6, 0.9, 1, 1.05, 1.15]))
    return cost, cost * (1 + 1e-7 * rng.random(size) * (unit > 100)), x, budget


@pytest.mark.parametrize("rule", ["skip", "sequential"])
def test_arrival_order_is_within_one_per_cent_of_the_exact_chances(rule):
    opened = 0
    for seed in range(120):
        whole, cost, x, budget = _buyer(seed)
        exact = arrival_chances(rule, whole, x, budget)
        found = one_buyer(rule, cost, x, budget + 0.5).propensity / x
        assert found[exact > 0.1] == pytest.approx(exact[exact > 0.1], rel=0.01), seed
        assert (found[exact > 1e-9] > 0).all()
        opened += bell_opening(cost, x, budget + 0.5, lattice_step(cost, budget + 0.5)).any()
    assert 20 < opened < 100


def test_the_expansion_is_within_a_twentieth_of_a_per_cent_of_the_exact_chances():
    expanded = 0
    for seed in range(60):
        whole, cost, x, budget = _buyer(seed, units=(1, 3, 10), sizes=(100, 250))
        if stays_bell(cost, x, budget + 0.5, lattice_step(cost, budget + 0.5)):
            found = one_buyer("random", cost, x, budget).propensity / x
            for own in (whole.argmin(), whole.argmax()):
                assert found[own] == pytest.approx(shuffled_chance(whole, x, budget, own), rel=5e-4)
            expanded += 1
    assert expanded > 10


@pytest.mark.parametrize("rule", ["skip", "sequential"])
def test_a_sum_that_just_fills_the_budget_fits(rule):
    cost, x = np.random.default_rng(0).lognormal(0, 0.5, 14), np.full(14, 0.9)
    chances, flags = enumerate_kept(rule, cost, x, budget := cost[:13].sum(), np.inf)
    assert one_buyer(rule, cost, x, budget).propensity == pytest.approx(chances @ flags, rel=1e-3)


@pytest.mark.parametrize("rule", THROTTLES)
def test_what_costs_more_than_the_budget_is_never_kept(rule):
    cost, x = np.r_[np.random.default_rng(0).lognormal(0, 0.25, 200), 100.001], np.full(201, 0.5)
    for order in (slice(None), slice(None, None, -1)):
        assert one_buyer(rule, cost[order], x, 100).propensity[order][-1] == 0


def test_costs_that_nearly_share_a_lattice_are_not_taken_for_normal():
    x, noise = np.full(400, 0.5), np.random.default_rng(0).normal(size=400)
    assert lattice_step(np.array([0.35, 0, 1.05, 0.49, 7.77]), 2.0) == pytest.approx(0.07)
    assert lattice_step(1 + 1e-4 * noise, 200.0) == 0
    assert not is_bell(1 + 1e-4 * noise, x, 0.0)
    assert is_bell(np.ones(400), x, 1.0)
    assert is_bell(np.exp(0.25 * noise), x, 0.0)


@pytest.mark.parametrize("rule", THROTTLES)
@pytest.mark.parametrize(("spread", "rate"), [(0.25, 1.0), (0, 1.03)])
def test_a_normal_buyers_covariance_agrees_with_long_simulation(rule, spread, rate):
    rng, size, count = np.random.default_rng(3), 200, 40_000
    cost, d = rng.lognormal(0, spread, size), rng.choice([1.0, -1.0], size)
    x = np.where(d > 0, 0.6, 0.4)
    budget, drawn = rate * cost @ x, rng.random((count, size)) < x
    order = np.tile(np.arange(size), (count, 1))
    kept, spend, rows = np.zeros_like(drawn), np.zeros(count), np.arange(count)
    for turn in (rng.permuted(order, axis=1) if rule == "random" else order).T:
        kept[rows, turn] = drawn[rows, turn] & (spend + cost[turn] <= budget)
        spend += (kept if rule == "skip" else drawn)[rows, turn] * cost[turn]
    # Before throttling the same draws add nothing, so taking them away removes only noise.
    weights = np.full(count, 1 / count)
    expected = excess_covariance(weights, kept * 1.0, d) - 0.5 * excess_covariance(
        weights, drawn * 1.0, d
    )
    found = one_buyer(rule, cost, x, budget, difference=d)
    assert found.covariance[0] == pytest.approx(expected, abs=0.2 * np.abs(expected).max())


@pytest.mark.parametrize("rule", THROTTLES)
def test_propensities_do_not_depend_on_how_buyers_are_numbered(rule):
    rng = np.random.default_rng(0)
    buyer, x = rng.integers(3, size=90, dtype=np.int32), np.full(90, 0.5)
    cost, limits = rng.lognormal(0, 1, 90), np.array([[18.0, np.inf], [20, np.inf], [22, 14]])
    first = propensities(rule, buyer, cost, x, x, limits)
    second = propensities(rule, 2 - buyer, cost, x, x, limits[::-1].copy())
    assert (first.propensity == second.propensity).all()
    assert (first.covariance == second.covariance[::-1]).all()
    assert first.covariance.any()
