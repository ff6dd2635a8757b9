import json
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from budgetlab import BudgetlabError
from budgetlab.market import Market, group_starts
from budgetlab.simulation.trials import Scenario, Trials
from budgetlab.steps.generate import market_tables
from markets import column, generated_tables, lumpy_tables, served_log


def fractional_market(budget_rate):
    """Three candidates an item, with fractional policies that agree on every fourth item."""
    rng, item = np.random.default_rng(0), np.repeat(np.arange(300), 3)
    buyer = np.sort(rng.permuted(np.tile(np.arange(5), (300, 1)), axis=1)[:, :3]).ravel()
    control, treatment = rng.dirichlet(np.ones(4), (2, 300))[:, :, :3].reshape(2, -1)
    treatment, (cost, mean) = (
        np.where(item % 4, treatment, control),
        rng.lognormal(0, 0.5, (2, 900)),
    )
    budget = budget_rate * np.maximum(*(np.bincount(buyer, cost * w) for w in (control, treatment)))
    market = Market(
        group_starts(item, 300),
        buyer.astype(np.int32),
        cost,
        control,
        treatment,
        mean,
        mean / 3,
        budget,
        np.full(5, np.inf),
    )
    return market, mean * rng.lognormal(0, 0.3, 900) * (1 + treatment)


def stored(experiment, sql):
    return np.array(column(experiment, f"{sql} ORDER BY item_id, buyer_id"))


def test_the_estimates_equal_a_plain_numpy_calculation(experiment):
    market, u = fractional_market(budget_rate=50)
    experiment.load(**market_tables(market, u))
    experiment.design("bernoulli")
    experiment.assign(seed=3)
    experiment.ingest(simulated=True)
    found = {row.estimator: row for row in experiment.estimate().estimates}
    p = stored(experiment, "SELECT propensity FROM propensities")
    served = stored(
        experiment,
        "SELECT value IS NOT NULL FROM candidates LEFT JOIN observations USING (item_id, buyer_id)",
    )
    w0, w1, d, weight = market.control, market.treatment, market.difference, served / p

    def totals(row):
        return row.effect, row.control_total, row.treatment_total

    assert totals(found["ht"]) == pytest.approx([w * weight @ u for w in (d, w0, w1)])
    assert found["ht"].std_error == pytest.approx(
        np.sqrt(300 * np.bincount(market.item, d * weight * u).var(ddof=1))
    )
    hajek = [(w * weight @ u) / (w @ weight) * w.sum() for w in (w0, w1)]
    assert totals(found["hajek"]) == pytest.approx([hajek[1] - hajek[0], *hajek])
    linear = weight * (w1 * (u - hajek[1] / w1.sum()) - w0 * (u - hajek[0] / w0.sum()))
    assert found["hajek"].std_error == pytest.approx(np.sqrt(linear @ linear), rel=0.15)

    fit, terms = np.zeros_like(u), []
    for group, mass in ((d > 0, d), (d < 0, -d), (d == 0, w0)):
        design = np.column_stack([np.ones_like(u), market.mean]) * group[:, None]
        inverse = np.linalg.inv(design.T * (mass * weight) @ design)
        fit += design @ inverse @ (design.T * (mass * weight)) @ u
        leverage = mass * weight * np.einsum("ei,ij,ej->e", design, inverse, design)
        terms.append(d * weight * (design @ inverse @ (mass @ design)) * (u - fit) / (1 - leverage))
    assisted, y = found["assisted"], np.sum(terms, axis=0)
    assert totals(assisted) == pytest.approx(
        [w @ fit + w * weight @ (u - fit) for w in (d, w0, w1)]
    )
    known = np.bincount(market.item, d * fit)
    y = np.concatenate([y, known - known.mean()])
    assert assisted.std_error == pytest.approx(np.sqrt(y @ y))
    df = 1 / ((y**4).sum() / 2 / (y @ y) ** 2 + (y**3).sum() ** 2 / (y @ y) ** 3)
    assert assisted.ci_high == pytest.approx(
        assisted.effect + stats.t.ppf(0.975, df) * assisted.std_error
    )
    assert assisted.p_value == pytest.approx(
        2 * stats.t.sf(abs(assisted.effect) / assisted.std_error, df)
    )
    assert (
        assisted.lift_low < assisted.lift == pytest.approx(assisted.effect / assisted.control_total)
    )
    assert assisted.lift_high > assisted.lift


@pytest.mark.parametrize("rule", ["random", "skip"])
def test_estimate_and_the_trial_kernel_agree_on_the_same_throttled_draw(experiment, rule):
    market, u = fractional_market(budget_rate=0.8)
    market = replace(market, cost=np.where(market.difference < -0.3, 6 * market.cost, market.cost))
    experiment.load(**market_tables(market, u))
    experiment.design("bernoulli")
    assert experiment.assign(seed=3, throttle=rule).throttled > 0
    experiment.ingest(simulated=True)
    found = experiment.estimate().estimates
    trials = Trials(
        Scenario(market, stored(experiment, "SELECT probability FROM design_matrix"), rule, u)
    )
    served = stored(
        experiment,
        "SELECT value IS NOT NULL FROM candidates LEFT JOIN observations USING (item_id, buyer_id)",
    )
    flags = np.split(served[trials.candidates], trials.lottery.first_cell[1:-1])
    words = [sum(1 << int(bit) for bit in np.flatnonzero(word)) for word in flags]
    batch = trials.draw(0, 0, 1)._replace(served=np.array([words], np.uint64))
    effect, std_error, critical, _ = trials.intervals(batch, 0.05)
    assert [row.effect for row in found] == pytest.approx(effect[:, 0])
    assert [row.std_error for row in found] == pytest.approx(std_error[:, 0])
    assert [row.ci_low for row in found] == pytest.approx((effect - critical * std_error)[:, 0])


@pytest.mark.parametrize("rule", ["random", "skip"])
def test_the_correction_for_throttling_rescues_a_lumpy_market(experiment, rule):
    experiment.load(**lumpy_tables())
    experiment.design("bernoulli")
    assert 0.93 <= experiment.simulate(trials=2000, throttle=rule).simulations[0].coverage < 0.99
    experiment.assign(seed=1, throttle=rule)
    experiment.ingest(simulated=True)
    corrected = experiment.estimate().headline
    experiment.ingest(served_log(experiment, "utility, propensity"), run="uncorrected")
    assert corrected.std_error > 1.1 * experiment.estimate().headline.std_error


def _with_utility(tables, values):
    return tables | {"outcomes": tables["outcomes"].set_column(2, "utility", [values(tables)])}


SMALL = generated_tables(items=200, buyers=4, predictable=1)
DEGENERATE = {
    "zero variance": (
        _with_utility(SMALL, lambda t: np.ones(len(t["outcomes"]))),
        "no variance",
        0,
    ),
    "no clicks": (
        _with_utility(SMALL, lambda t: np.zeros(len(t["outcomes"]))),
        "Every observed value is 0",
        None,
    ),
    "identical": (generated_tables(items=50, buyers=4, consistency=1), "identical", 0),
    "tiny": (generated_tables(items=4, buyers=9), "Too few", None),
}


@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_data_gets_a_plain_statement(cli, experiment, case):
    tables, note, std_error = DEGENERATE[case]
    experiment.load(**tables)
    experiment.design()
    experiment.assign(seed=0)
    experiment.ingest(simulated=True)
    headline = json.loads(cli("estimate", experiment.path, "--json", "--by", "buyer_id").stdout)[
        "estimates"
    ][0]
    assert note in headline["note"]
    assert headline["std_error"] == std_error
    text = cli("estimate", experiment.path).stdout
    assert note in text
    assert "nan" not in text.lower()
    cli("report", experiment.path, "--out", "report.html")
    assert column(
        experiment,
        "SELECT count(*) FROM estimates WHERE isnan(effect) OR isnan(p_value) OR isnan(lift)",
    ) == [0]


def test_an_empty_arm_has_no_verdict(designed):
    designed.assign(seed=1)
    log = served_log(designed, "utility, propensity, treatment::BOOLEAN AS treated")
    designed.ingest(log.filter(log["treated"]), run="half")
    analysis = designed.estimate()
    assert (analysis.verdict, analysis.headline.ci_low) == ("withheld", None)
    assert "one arm is empty" in analysis.headline.note


@pytest.fixture
def measured(experiment):
    tables = generated_tables(items=3000, buyers=6, predictable=0.5, lift=1.2)
    ids = tables["candidates"]["item_id"].unique()
    items = pa.table(
        {"item_id": ids, "Device": ["tv"] * 3 + [None] * 997 + ["phone", "<desk>"] * 1000}
    )
    experiment.load(
        **tables | {"buyers": tables["buyers"].append_column("region", [[*"nnnsss"]])}, items=items
    )
    experiment.design()
    experiment.assign(seed=2)
    metrics = (
        "utility AS revenue, hash(item_id) % 3 AS clicks, 2 * utility AS twice, 0 AS never, "
        "nullif(hash(item_id) % 9, 0) AS gappy"
    )
    experiment.ingest(served_log(experiment, metrics))
    return experiment


def by_name(analysis, estimator, field="metric"):
    return {getattr(row, field): row for row in analysis.estimates if row.estimator == estimator}


def test_metrics_combine_linearly_and_are_corrected_together(measured):
    analysis = measured.estimate(
        utility="revenue + 0.5*clicks - cost", metrics=["utility", "revenue", "clicks", "cost"]
    )
    found = by_name(analysis, "assisted")
    assert analysis.headline.metric == "utility"
    assert found["utility"].effect == pytest.approx(
        found["revenue"].effect + found["clicks"].effect / 2 - found["cost"].effect
    )
    least = min(found.values(), key=lambda row: row.p_value)
    assert least.adjusted_p_value == pytest.approx(4 * least.p_value)
    assert "gappy" in measured.estimate().warnings[0]
    for bad in ("revenue * clicks", "revenue; DROP TABLE x", "", "absent", "gappy", "2 revenue"):
        with pytest.raises(BudgetlabError):
            measured.estimate(utility=bad)


def test_ratios_follow_the_delta_method(measured):
    analysis = measured.estimate(
        ratios={"rpc": "revenue/clicks", "half": "revenue / twice", "none": "cost/never"}
    )
    for estimator in ("assisted", "ht", "hajek"):
        found = by_name(analysis, estimator)
        assert found["rpc"].treatment_total == pytest.approx(
            found["revenue"].treatment_total / found["clicks"].treatment_total
        )
        assert (found["half"].effect, found["half"].std_error) == (0, 0)
        assert "denominator is 0" in found["none"].note
    rows = served_log(
        measured,
        "utility, hash(item_id) % 3 AS clicks, control / propensity AS w0, treatment / propensity "
        "AS w1",
    )
    top, bottom, *weights = (
        rows[name].to_numpy() * 1.0 for name in ("utility", "clicks", "w0", "w1")
    )
    terms = [w * (top - bottom * (w @ top) / (w @ bottom)) / (w @ bottom) for w in weights]
    assert by_name(analysis, "ht")["rpc"].std_error == pytest.approx(
        np.linalg.norm(terms[1] - terms[0]), rel=0.01
    )


def test_segments_add_up_and_thin_ones_say_so(measured):
    analysis = measured.estimate(by=["region", "buyer_id", "device"], metrics="revenue")
    ht, assisted = by_name(analysis, "ht", "segment"), by_name(analysis, "assisted", "segment")
    assert ht["n"].effect + ht["s"].effect == pytest.approx(ht[None].effect)
    assert sum(ht[f"buyer-{k}"].effect for k in (1, 2, 3)) == pytest.approx(ht["n"].effect)
    phone = (
        "SELECT sum((treatment - control) * value / propensity) FROM observations JOIN assignments "
        "USING (item_id, buyer_id) JOIN candidates USING (item_id, buyer_id) JOIN items USING "
        "(item_id) WHERE metric = 'revenue' AND segments['device'] = 'phone'"
    )
    assert [ht["phone"].effect] == pytest.approx(column(measured, phone))
    assert assisted["tv"].effect is None
    assert "Too few" in assisted["tv"].note
    assert assisted["(none)"].std_error > 0

    kept = "SELECT DISTINCT segment_by FROM estimates ORDER BY 1"
    measured.estimate(metrics="revenue")
    assert column(measured, kept) == ["buyer_id", "device", "region", None]
    measured.estimate(metrics="clicks")
    assert column(measured, kept) == [None]
    with pytest.raises(BudgetlabError, match="Choose from: buyer_id, region, device"):
        measured.estimate(by="colour")


def test_one_dominant_observation_gives_two_degrees_of_freedom(designed):
    designed.assign(seed=1)
    log = served_log(designed, "control <> treatment AS differs")
    values = np.arange(len(log)) == log["differs"].to_pylist().index(True)
    designed.ingest(log.append_column("utility", [values * 1.0]))
    ht = designed.estimate().estimates[1]
    assert (ht.ci_high - ht.effect) / ht.std_error == pytest.approx(stats.t.ppf(0.975, 2))
