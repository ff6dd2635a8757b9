"""Guardrails, caps, directions and the headline, on a plain two-arm experiment."""

import json
import re
import shutil

import numpy as np
import pyarrow as pa
import pytest

import budgetlab
from budgetlab import BudgetlabError
from budgetlab.analysis.headline import measures_something
from markets import column

ITEMS = 4000
START = np.datetime64("2026-03-01T12:00", "us")  # a Sunday


def two_arms(experiment, items=ITEMS, arrivals=None, share=0.3, budgets=None, **options):
    """Control gives every item to buyer 0, and treatment to buyer 1. Returns each item's arm."""
    arm, ids = np.tile([0, 1], items), np.arange(items)
    pairs = {"item_id": ids.repeat(2), "buyer_id": arm, "cost": np.ones(2 * items)}
    experiment.load(
        pa.table({"buyer_id": [0, 1], "budget": budgets or [items, items]}),
        pa.table(pairs | {"control": 1 - arm, "treatment": arm}),
        items=arrivals
        or pa.table({"item_id": ids, "arrival": START + ids * np.timedelta64(1, "m")}),
        **options,
    )
    experiment.design("bernoulli", treatment_share=share)
    experiment.assign(seed=0)
    return np.array(
        column(experiment, "SELECT buyer_id::INT FROM assignments ORDER BY item_id::INT")
    )


def log_of(arm, **metrics):
    return pa.table({"item_id": np.arange(len(arm)), "buyer_id": arm} | metrics)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Treatment raises revenue by 30%, halves clicks, and leaves views alone."""
    experiment = budgetlab.Experiment(tmp_path_factory.mktemp("arms") / "db")
    arm, rng = two_arms(experiment, timezone="Asia/Tokyo"), np.random.default_rng(0)
    revenue = rng.gamma(2, 0.5, ITEMS) * (1 + 0.3 * arm) * (rng.random(ITEMS) < 0.8)
    clicks = 1.0 * (rng.random(ITEMS) < 0.4 / (1 + arm))
    experiment.ingest(log_of(arm, revenue=revenue, clicks=clicks, views=rng.poisson(3, ITEMS)))
    return experiment.path, arm, revenue


@pytest.fixture
def ads(stored, experiment):
    shutil.copy(stored[0], experiment.path)
    return experiment


@pytest.mark.parametrize(
    ("rules", "statuses", "decision"),
    [
        (["views >= -10%", "revenue - 0.1 * cost > 0"], ["passed", "passed"], "ship"),
        (["Views ≥ \N{MINUS SIGN}10 %", "clicks >= -2%"], ["passed", "failed"], "reject"),
        (["cost / clicks <= 5%"], ["failed"], "reject"),
        (["views >= -0.5%"], ["unclear"], "wait"),
    ],
)
def test_guardrails_decide_and_are_stored(ads, rules, statuses, decision):
    analysis = ads.estimate(metrics="revenue", guardrails=rules)
    assert (analysis.verdict, analysis.decision) == ("better", decision)
    assert str(analysis).startswith(f"Decision: {decision}.")
    assert [(row["rule"], row["status"]) for row in ads.query("FROM guardrails")] == [
        *zip(rules, statuses, strict=True)
    ]
    assert column(ads, "SELECT metric || verdict || decision FROM verdicts") == [
        f"revenuebetter{decision}"
    ]
    first, drawn = analysis.guardrails[0], analysis.metrics[1]
    assert (first.low, first.high) == (drawn.lift_low, drawn.lift_high)
    assert ("more items would settle it" in str(analysis)) == (decision == "wait")


def test_failing_allows_for_the_number_of_guardrails(ads):
    edge = ads.estimate(metrics="clicks").headline.ci_high + 1
    assert ads.estimate(guardrails=f"clicks >= {edge}").guardrails[0].status == "failed"
    both = ads.estimate(guardrails=[f"clicks >= {edge}", "views >= -10%"])
    assert both.guardrails[0].status == "unclear"
    assert "to fail, its 97.5% interval must too" in str(both)


def test_a_guardrail_on_the_defined_utility_and_one_that_reads_like_a_level(ads):
    rules = ["utility / views >= 0", "(revenue - cost) / views >= 0", "cost / clicks <= 3"]
    analysis = ads.estimate(utility="revenue - cost", guardrails=rules)
    assert analysis.guardrails[0].low == analysis.guardrails[1].low
    (caution,) = (text for text in analysis.cautions if "not the level" in text)
    assert "cost / clicks <= 3 bounds the change from control's 2." in caution


def test_a_ratio_is_read_as_arithmetic(ads):
    ratios = {"one": "cost / views", "cpm": "cost / views * 1000", "tiny": "cost / (views * 1000)"}
    found = {row.metric: row.effect for row in ads.estimate(ratios=ratios).metrics}
    assert (found["cpm"], found["tiny"]) == pytest.approx((1e3 * found["one"], found["one"] / 1e3))


def test_a_percentage_like_a_level_and_an_alpha_like_a_confidence_are_queried(ads):
    rules = ["cost <= 105%", "clicks >= -60%", "views <= 5%"]
    alpha, bound = ads.estimate(metrics="revenue", guardrails=rules, alpha=0.95).cautions
    assert "For 95% confidence, give 0.05." in alpha
    assert "cost <= 105% bounds the change from control's 100%" in bound


def test_a_cap_that_cuts_off_the_difference_is_admitted(experiment):
    arm, rng = two_arms(experiment), np.random.default_rng(0)
    usual = rng.gamma(8, 1 / 8, ITEMS) * (1 + 0.3 * arm)
    large = 30 * (rng.random(ITEMS) < 0.05) * (1 - arm)  # orders that treatment loses
    experiment.ingest(log_of(arm, usual=usual, revenue=usual + large))
    for name, cautions in (("usual", 0), ("revenue", 1)):
        analysis = experiment.estimate(metrics=name, caps={name: "95%"})
        assert analysis.decision == "ship"
        assert (
            str(analysis.cautions).count("Without a cap the decision would be reject") == cautions
        )


def test_an_arm_without_events_does_not_make_the_lift_certain(experiment):
    arm = two_arms(experiment, share=0.5)
    refunds = np.zeros(ITEMS)
    refunds[np.flatnonzero(arm == 0)[::170][:12]] = 1
    experiment.ingest(log_of(arm, refunds=refunds))
    # The exact binomial bound for 0 events against 12 is -64%.
    assert -0.75 < experiment.estimate().headline.lift_high < -0.4


def test_a_policy_that_could_not_run_is_not_shipped_in_silence(experiment):
    arm = two_arms(experiment, 600, budgets=(600, 400))
    revenue = np.random.default_rng(0).gamma(2, 0.5, 600) * (1 + arm)
    experiment.ingest(log_of(arm, revenue=revenue))
    (caution,) = experiment.estimate().cautions
    assert caution.startswith('Treatment, as it was loaded, passes the limits of 1 buyer ("1")')


def test_misdelivered_items_leave_overspend_unknown(experiment):
    arm = two_arms(experiment, 600)
    found = experiment.ingest(log_of(np.maximum(arm, np.arange(600) < 30), revenue=np.ones(600)))
    assert {check.name: check.status for check in found.checks}["overspend"] == "unchecked"


def test_the_first_screen_leads_with_what_decided_and_admits_the_rest(ads, tmp_path):
    ads.estimate(metrics="views", guardrails="clicks >= -2%")
    page = ads.report(tmp_path / "report.html").paths[0].read_text()
    assert "<b>The guardrail clicks &gt;= -2% failed.</b> Under treatment, clicks changes" in page
    assert "in the log, but were not looked at: revenue." in page


def test_lower_is_better_turns_the_verdict_and_the_colours(ads, cli, tmp_path):
    asked = ("estimate", ads.path, "--metric", "cpc", "--ratio", "cpc=cost/clicks")
    assert "--lower-is-better cpc" in cli(*asked).stderr
    found = json.loads(cli(*asked, "--lower-is-better", "cpc", "--json").stdout)
    assert (found["verdict"], found["decision"]) == ("worse", "reject")
    page = ads.report(tmp_path / "report.html").paths[0].read_text()
    assert "Treatment raises cpc, which is worse." in page
    assert re.search(r'<b class="bad">▲ \+', page)
    assert "The metrics that should fall changed after the first look, from none to cpc" in page


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"guardrails": "clicks"}, "is not a guardrail"),
        ({"guardrails": "clicks => 2%"}, "is not a guardrail"),
        ({"guardrails": "-2% <= clicks <= 2%"}, "is not a guardrail"),
        ({"guardrails": "click >= -2%"}, 'no metric "click"'),
        ({"lower_is_better": "cpc"}, 'no metric "cpc"'),
        ({"caps": {"revenue": "101%"}}, "neither a value"),
        ({"caps": {"revenue": float("nan")}}, "neither a value"),
        ({"caps": {"utility": 5}, "utility": "revenue - cost"}, "Cap one of: revenue, cost"),
        ({"guardrails": "revenue / 100 >= 0"}, "a mean for each served item"),
        ({"guardrails": "cost / 1000 * views <= 0"}, "in brackets"),
        ({"by": "period"}, "no budget periods"),
    ],
)
def test_a_bad_question_stores_nothing(ads, asked, message):
    with pytest.raises(BudgetlabError, match=message):
        ads.estimate(**asked)
    assert not len(ads.query("FROM verdicts"))


def test_a_percentile_cap_is_that_of_the_weighted_values_that_are_not_0(ads, stored):
    _, arm, revenue = stored
    weight = np.where(arm, 1 / 0.3, 1 / 0.7)
    value = np.quantile(
        revenue[revenue > 0], 0.95, weights=weight[revenue > 0], method="inverted_cdf"
    )
    analysis = ads.estimate(utility="2 * revenue - cost", caps={"revenue": "95%"})
    (cap,), kept = analysis.caps, np.minimum(revenue, value)
    assert cap.value == value
    assert [cap.control_cut, cap.treatment_cut] == pytest.approx(
        [1 - kept[arm == side].sum() / revenue[arm == side].sum() for side in (0, 1)]
    )
    assert analysis.estimates[1].effect == pytest.approx((2 * arm - 1) * weight @ (2 * kept - 1))
    assert "revenue capped at" in analysis.headline.definition
    assert column(ads, "SELECT value FROM caps") == [value]


def test_days_and_weeks_are_those_of_the_markets_time_zone(ads):
    rows = ads.estimate(metrics="revenue", by=["day", "week", "hour"]).estimates
    counts = {(r.segment_by, r.segment): r.observations for r in rows if r.segment_by}
    zone = int(column(ads, "SELECT hour(min(arrival_time)) FROM items")[0]) + 9
    sunday = (24 - zone) * 60
    assert counts["day", "2026-03-01"] == counts["week", "2026-02-23"] == sunday
    assert (counts["day", "2026-03-02"], counts["hour", "2026-03-02 00:00"]) == (1440, 60)
    assert counts["week", "2026-03-02"] == ITEMS - sunday


def test_an_hour_that_the_clocks_repeat_is_two_hours(experiment):
    night = np.datetime64("2026-11-01T00:30", "us")
    arrival = pa.array(night + np.arange(4 * 60, 8 * 60) * np.timedelta64(1, "m"))
    items = pa.table(
        {
            "item_id": np.arange(240),
            "arrival": arrival.cast(pa.timestamp("us", "UTC")),
            "week": np.arange(240) // 20 + 1,
        }
    )
    arm = two_arms(experiment, 240, items, timezone="America/New_York")
    experiment.ingest(log_of(arm, utility=np.arange(240) % 7))
    rows = experiment.estimate(by=["hour", "week"]).estimates[5::5]
    assert [(r.segment[11:], r.observations) for r in rows if r.segment_by == "hour"] == [
        ("00:00", 30),
        ("01:00", 60),
        ("01:00 (again)", 60),
        ("02:00", 60),
        ("03:00", 30),
    ]
    assert [int(r.segment) for r in rows if r.segment_by == "week"] == [*range(1, 13)]


def test_a_column_like_a_clock_is_estimated_last_and_a_cap_is_not_negative(experiment):
    arm, noise = two_arms(experiment, 300), np.arange(300) % 7
    experiment.ingest(log_of(arm, balance=1.5e12 + noise + 9 * arm, losses=-(noise // 5)))
    losses, balance = experiment.estimate().metrics
    assert (losses.metric, balance.metric) == ("losses", "balance")
    assert balance.effect == pytest.approx(9 * 300, abs=3 * balance.std_error)
    with pytest.raises(BudgetlabError, match="A cap below 0"):
        experiment.estimate(caps={"losses": "99%"})


def test_the_answer_comes_first_with_one_p_and_the_rest_on_request(ads, cli):
    plain, detailed = (cli("estimate", ads.path, *more) for more in ((), ("--details",)))
    assert "verdict is on revenue" in plain.stderr
    assert [len(re.findall(f"(?m)^{name} ", plain.stdout)) for name in ("clicks", "hajek")] == [
        1,
        0,
    ]
    assert "sequence" not in plain.stdout
    assert "hajek" in detailed.stdout
    assert "confidence sequence" in detailed.stdout
    views, *others = ads.estimate(metrics=["views", "revenue", "clicks"]).metrics
    assert views.adjusted_p_value == views.p_value
    assert min(r.adjusted_p_value for r in others) == 2 * min(r.p_value for r in others)


def test_the_first_question_outlives_an_ingest(experiment, tmp_path):
    arm = two_arms(experiment, 300)
    log = log_of(arm, revenue=np.arange(300) % 7, clicks=np.arange(300) % 2)
    experiment.ingest(log[:200])
    assert experiment.estimate(so_far=True, guardrails="clicks >= -2%").changes == ()
    experiment.ingest(log[200:])
    assert experiment.estimate(guardrails="clicks>=-2%", by="day").changes == ()
    (change,) = experiment.estimate(guardrails="clicks >= -50%").changes
    assert change.endswith("from clicks >= -2% to clicks >= -50%.")
    assert "guardrails changed" in experiment.report(tmp_path / "r.html").paths[0].read_text()


def test_a_bad_cell_withholds_the_verdict_instead_of_moving_it(experiment, cli):
    arm = two_arms(experiment, 300)
    experiment.ingest(
        log_of(arm, revenue=[None, *np.arange(299) % 9], clicks=arm + np.arange(300) % 2)
    )
    shown = cli("estimate", experiment.path, "--strict", code=1)
    assert "--metric" in shown.stderr
    assert column(experiment, "SELECT metric || ' ' || decision FROM verdicts") == [
        "revenue withheld"
    ]
    named = experiment.estimate(metrics="clicks")
    assert (named.decision, named.changes) == ("ship", ())


def test_an_outlier_is_named_and_overspend_by_the_logs_own_cost_is_admitted(experiment, tmp_path):
    arm, revenue = two_arms(experiment, 600), np.random.default_rng(0).gamma(2, 0.5, 600)
    revenue[item := arm.argmax()] = 1e7
    experiment.ingest(log_of(arm, revenue=revenue, cost=np.full(600, 2.0)))
    analysis = experiment.estimate(metrics="revenue")
    assert f'item "{item}" for buyer "1"' in analysis.warnings[0]
    page = re.sub(
        r"\s*<[^>]+>\s*", " ", experiment.report(tmp_path / "r.html").paths[0].read_text()
    )
    assert f"{analysis.headline.control_total:.0f} under control" in page
    assert re.search(r"Did anyone overspend\? +✕ Yes +1 of 2 buyers", page)


@pytest.mark.parametrize(
    ("name", "values", "measures"),
    [
        ("t", 1.77e12 + np.arange(50) % 7 * 1000, False),
        ("seq", 3.0 * np.arange(50), False),
        ("clickid", np.arange(50) % 7, False),
        ("revenue_micros", np.geomspace(1e9, 4e9, 50), True),
        ("watch_time", np.arange(50) % 7, True),
        ("utility", 1.77e9 + np.arange(50), True),
    ],
)
def test_a_clock_or_an_id_is_no_headline(name, values, measures):
    assert measures_something(name, values * 1.0) == measures
