"""Ramps, two prices, periods and plans, through the steps that design and draw."""

from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pytest

from budgetlab import Experiment
from budgetlab.allocation.propensity import propensities
from budgetlab.design.methods import solve
from budgetlab.design.problem import Settings, objective_weight
from budgetlab.inference.planning import plan_sums
from budgetlab.simulation.generator import Recipe, generate_market
from markets import column, generated_tables, lumpy_tables


def _two_prices(items=240, buyers=3):
    """Both policies pick each item's buyer at random, and fit the budgets at their own prices."""
    rng = np.random.default_rng(0)
    item, buyer = np.divmod(np.arange(items * buyers), buyers)
    control, treatment = (rng.integers(buyers, size=items)[item] == buyer for _ in range(2))
    old, new = rng.lognormal(0, 0.4, (2, len(item)))
    budget = np.maximum(np.bincount(buyer, old * control), np.bincount(buyer, new * treatment))
    columns = {"item_id": item, "buyer_id": buyer, "control": control, "treatment": treatment}
    return {
        "buyers": pa.table({"buyer_id": np.arange(buyers), "budget": budget}),
        "candidates": pa.table(columns | {"control_cost": old, "treatment_cost": new}),
    }


def test_a_ramp_with_two_prices_says_what_to_charge_and_what_it_costs(experiment, tmp_path):
    experiment.load(**_two_prices())
    small, large = (experiment.design("bernoulli", name=f"{r}", exposure=r) for r in (0.01, 0.1))
    lost = (
        "SELECT sum(treatment_cost - least(control_cost, treatment_cost)) FROM candidates "
        "WHERE treatment = 1"
    )
    assert large.revenue_given_up == pytest.approx(0.1 * column(experiment, lost)[0])
    assert small.revenue_given_up == pytest.approx(large.revenue_given_up / 10)
    assert "before throttling" in str(large)

    experiment.assign(run="r", seed=1, out=tmp_path / "first.csv")
    experiment.assign(run="r", out=tmp_path / "again.csv")
    assert (tmp_path / "first.csv").read_text() == (tmp_path / "again.csv").read_text()
    charges = experiment.query(
        "SELECT charge, (0.9 * control * coalesce(control_cost, 0) + 0.1 * treatment * cost) / "
        "(0.9 * control + 0.1 * treatment) AS due FROM assignments JOIN candidates USING (item_id, "
        "buyer_id) WHERE NOT throttled ORDER BY item_id::INT"
    ).to_arrow()
    written = pyarrow.csv.read_csv(tmp_path / "first.csv")["cost"].to_numpy()
    assert written == pytest.approx(charges["due"].to_numpy())
    assert written == pytest.approx(charges["charge"].to_numpy())
    assert column(experiment, "SELECT sum(spend) FROM buyer_spend") == pytest.approx([sum(written)])
    assert column(experiment, "SELECT bool_and(spend <= budget) FROM buyer_spend") == [True]

    plan = experiment.plan()
    kept = (
        "SELECT sum(least(control, propensity)) / sum(control) FROM candidates JOIN propensities "
        "USING (item_id, buyer_id)"
    )
    assert plan.control_kept == pytest.approx(column(experiment, kept)[0])
    assert 0.9 * large.revenue_given_up < plan.revenue_given_up <= large.revenue_given_up
    assert plan.traffic_factor > 1.5
    assert plan.std_error is None
    assert "Revenue given up" in str(plan)
    assert "no scale" in plan.warnings[0]


def test_a_ramps_plan_compares_it_with_an_even_split(experiment):
    experiment.load(**generated_tables(items=300, buyers=3, predictable=0.5))
    experiment.design("bernoulli")
    even = experiment.plan(effect=15)
    experiment.design(exposure=0.05)
    experiment.assign()
    ramp = experiment.plan(effect=15)
    assert (ramp.even_std_error, ramp.even_power) == pytest.approx((even.std_error, even.power))
    assert ramp.power < ramp.even_power
    assert ramp.items_needed == pytest.approx(ramp.traffic_factor * even.items_needed, rel=0.01)
    assert even.traffic_factor is None


def test_a_ramp_warns_where_control_itself_does_not_fit(experiment):
    experiment.load(**generated_tables(items=100, buyers=2, budget_rate=0.5))
    assert any("Control itself overspends 2" in w for w in experiment.design(exposure=0.1).warnings)
    assert not any("itself" in w for w in experiment.design(exposure=0.7).warnings)


def test_parts_take_the_whole_markets_mean_cost(tmp_path):
    tables, found = generated_tables(items=200, buyers=3, spread=1.2), []
    candidates = tables["candidates"].drop_columns(["mean", "sd"])
    ids = candidates["item_id"].unique()
    early = pa.compute.is_in(candidates["item_id"], ids[:30])
    for name, rows in (("a", early), ("b", pa.compute.invert(early))):
        pyarrow.csv.write_csv(candidates.filter(rows), tmp_path / f"part-{name}.csv")
    for parts in (False, True):
        experiment = Experiment(tmp_path / f"{parts}.duckdb")
        experiment.load(tables["buyers"], str(tmp_path / "part-*.csv"), parts=parts)
        design, plan = experiment.design(exposure=0.2), experiment.plan()
        found.append((design.objective, plan.traffic_factor, plan.control_kept))
    assert found[1] == pytest.approx(found[0], rel=1e-6)


@pytest.mark.parametrize("throttle", ["random", "skip"])
def test_periods_are_a_buyer_for_each_buyer_and_period(tmp_path, throttle):
    market, _ = generate_market(Recipe(120, 3, spread=1, predictable=0.5), 0)
    day, found = market.item // 60, []
    shared = {
        name: getattr(market, name) for name in ("cost", "control", "treatment", "mean", "sd")
    }
    start = datetime(2026, 3, 2)
    times = [start + timedelta(minutes=24 * i) for i in range(120)]
    items = pa.table({"item_id": np.arange(120), "arrival": times})
    for period, buyer in (("day", market.buyer), (None, 2 * market.buyer + day)):
        experiment = Experiment(tmp_path / f"{period}.duckdb")
        ids = np.unique(buyer)
        experiment.load(
            pa.table({"buyer_id": ids, "budget": np.full(len(ids), 30.0)}),
            pa.table({"item_id": market.item, "buyer_id": buyer} | shared),
            items=items,
            budget_period=period,
        )
        design = experiment.design()
        experiment.assign(seed=3, throttle=throttle)
        order = "ORDER BY item_id, buyer_id"
        found.append(
            column(experiment, f"SELECT propensity FROM propensities {order}")
            + column(
                experiment, f"SELECT propensity * (1 - throttled::INT) FROM assignments {order}"
            )
            + [experiment.plan(throttle=throttle).std_error]
        )
        assert design.binding_budgets <= design.buyers_at_risk == design.buyers == len(ids)
        assert len(experiment.prices()) == len(ids)
        periods = column(experiment, "SELECT period FROM buyer_prices ORDER BY period")
        assert periods == (["2026-03-02"] * 3 + ["2026-03-03"] * 3 if period else [None] * 6)
    assert found[0] == pytest.approx(found[1], rel=1e-5)


@pytest.mark.parametrize(("method", "throttle"), [("optimal", "random"), ("bernoulli", "skip")])
def test_a_plan_foresees_the_spread_on_the_lumpy_market(experiment, method, throttle):
    tables = lumpy_tables()
    utility, candidates = tables["outcomes"]["utility"].to_numpy(), tables["candidates"]
    for name, value in (("mean", utility.mean()), ("sd", utility.std())):
        candidates = candidates.append_column(name, [np.full(len(utility), value)])
    experiment.load(**tables | {"candidates": candidates})
    experiment.design(method)
    simulated = experiment.simulate(trials=500, throttle=throttle).simulations[0]
    assert 0.8 < experiment.plan(throttle=throttle).std_error / simulated.sd < 2


def test_predicted_variances_are_those_of_independent_draws():
    market, _ = generate_market(Recipe(40, 2, budget_rate=50, spread=0.6, predictable=0.5), 0)
    settings, rng = Settings(rho=0), np.random.default_rng(0)
    x = solve(market, settings).probability
    found = propensities("random", market.buyer, market.cost, x, market.difference, market.limits)
    weight, pressed = objective_weight(market, settings), np.zeros((2, 2), bool)
    sums = plan_sums(market, weight, 0.0, x, found.propensity, pressed)
    totals = np.cumsum(x) - np.repeat(
        np.r_[0, np.cumsum(x)][market.item_start[:-1]], np.diff(market.item_start)
    )
    uniform = rng.random((40_000, market.items))[:, market.item]
    drawn, noise = (totals - x <= uniform) & (uniform < totals), rng.normal(size=uniform.shape)
    weights = drawn * market.difference / x
    assert sums.variance == pytest.approx((weights * noise @ market.sd).var(), rel=0.03)
    ht = (weights * (market.mean + noise * market.sd)).sum(axis=1)
    assert sums.ht_variance == pytest.approx(ht.var(), rel=0.03)
    assert sums.throttling_variance(found.covariance) == 0
