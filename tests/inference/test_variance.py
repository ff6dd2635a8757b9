"""The corrections to the variance, each against a plain calculation or a simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.verdicts.grid import DESIGNS
from benchmarks.verdicts.hard import a_a, crowding, mispredicted
from benchmarks.verdicts.running import Run
from budgetlab.inference.estimates import Status
from budgetlab.inference.moments import ASSISTED
from budgetlab.inference.sample import Metric, Slices, Sum
from budgetlab.simulation.trials import Scenario, Trials
from budgetlab.steps.generate import market_tables

UTILITY = Sum.of("utility")


def run_of(world, design="50%"):
    return Run.of(world, DESIGNS[design], "skip", np.random.default_rng(1))


def measured(run, total=UTILITY, slices=None):
    return run.measurer.measure([Metric("metric", "", total)], slices)[0]


def foreseen(stops="past"):
    """A market on which dear items crowd out others, and whose predictions are exact."""
    world = crowding(np.random.default_rng(0), stops)
    return replace(world, market=replace(world.market, mean=world.logged["utility"], has_mean=True))


def crowded_spread(market, more_items=0):
    """An item brings a policy its utility, less what its price would have bought on average."""
    control, treatment = (
        w * (market.mean - market.cost * (w @ market.mean) / (w @ market.cost))
        for w in (market.control, market.treatment)
    )
    squares = (treatment - control - np.mean(treatment - control)) ** 2
    return np.sqrt(squares.sum() + more_items * np.average(squares, weights=squares))


@pytest.mark.parametrize("stops", ["at", "past", "well short of"])
def test_a_dear_item_costs_a_policy_what_it_crowds_out(stops):
    run = run_of(world := foreseen(stops))
    expected = crowded_spread(world.market, more_items=2)
    assert measured(run).intervals(0.05).std_error[ASSISTED, 0] == pytest.approx(expected)
    trials = Trials(Scenario(world.market, run.probability, "skip", world.logged["utility"]))
    simulated = trials.intervals(trials.draw(0, 0, 3), 0.05)
    assert simulated.std_error[ASSISTED] == pytest.approx(expected)


def test_nothing_is_crowded_out_of_an_ample_budget():
    world = foreseen()
    market = replace(world.market, budget=10 * world.market.budget)
    found = measured(run_of(replace(world, market=market))).intervals(0.05)
    plain = np.std(market.difference * market.mean) * np.sqrt(market.items)
    assert found.std_error[ASSISTED, 0] == pytest.approx(plain)
    assert measured(run_of(world)).tails.unseen is None
    assert plain < crowded_spread(market) / 2


def test_a_plan_foresees_crowding(experiment):
    world = foreseen()
    experiment.load(**market_tables(world.market, world.logged["utility"]))
    experiment.design("bernoulli")
    plan = experiment.plan(throttle="skip")
    assert plan.traffic_std_error == pytest.approx(crowded_spread(world.market))


def test_an_interval_that_is_wide_for_unseen_candidates_says_so(experiment):
    world = mispredicted(np.random.default_rng(0), 0)
    experiment.load(**market_tables(world.market, world.logged["utility"]))
    experiment.design()
    experiment.assign(seed=0, throttle="skip")
    experiment.ingest(simulated=True)
    assert "largest of treatment's candidates went unseen" in str(experiment.estimate().cautions)


def test_dear_candidates_that_went_unseen_count_as_if_utility_grew_with_cost():
    world = mispredicted(np.random.default_rng(0), 0)
    market = world.market
    run = run_of(replace(world, logged={"utility": 2 * market.cost}), "optimal")
    assert market.cost[run.served].max() == 1
    unseen = 2 * (market.cost - 1) @ market.treatment
    found = measured(run).intervals(0.05)
    assert found.effect[ASSISTED, 0] == pytest.approx(2 * market.difference @ market.cost - unseen)
    assert measured(run).tails.unseen == "treatment"
    # The rest is traffic.
    assert unseen < found.std_error[ASSISTED, 0] < 1.05 * unseen
    trials = Trials(Scenario(market, run.probability, "skip", 2 * market.cost))
    simulated = trials.intervals(trials.draw(0, 0, 1), 0.05).std_error[ASSISTED, 0]
    assert simulated == pytest.approx(found.std_error[ASSISTED, 0])


def test_a_small_arm_that_saw_nothing_takes_the_pooled_variance():
    world = a_a(np.random.default_rng(0))
    market = world.market
    clicks = world.logged["clicks_12"] * market.control
    run = run_of(replace(world, logged={"utility": clicks}), "10%")
    effect, std_error, critical, _ = measured(run).intervals(0.05)
    arms = (clicks[run.served][w[run.served] > 0] for w in (market.treatment, market.control))
    low, high = stats.ttest_ind(*arms, equal_var=True).confidence_interval()
    assert effect[ASSISTED, 0] == pytest.approx(market.items * (low + high) / 2)
    reach = (critical * std_error)[ASSISTED, 0]
    assert reach == pytest.approx(market.items * (high - low) / 2, rel=0.1)


def test_a_sum_has_no_interval_in_a_segment_where_a_column_saw_nothing():
    world = a_a(np.random.default_rng(0), 600)
    logged = {"visits": world.logged["visits"], "clicks": 1.0 * (world.market.buyer == 3)}
    profit = Sum((("visits", 1.0), ("clicks", -300.0)))
    found = measured(run_of(replace(world, logged=logged)), profit, Slices(12, np.arange(12)))
    silent = found.status[ASSISTED] == Status.SILENT_COLUMN
    assert np.flatnonzero(~silent).tolist() == [3]
    assert np.isnan(found.estimates(0.05).ci_low[silent]).all()
