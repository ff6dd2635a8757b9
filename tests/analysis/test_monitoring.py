"""A verdict needs whole budget periods, by every path."""

from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

import budgetlab
from budgetlab import BudgetlabError
from budgetlab.analysis import reach
from markets import column, served_log

DAY = 1200  # items


def saver_tables(days, budget=DAY // 4):
    """Each day control spends a budget at once. Treatment waits for good items, and is better."""
    rng, ids = np.random.default_rng(0), np.arange(days * DAY)
    mean = rng.lognormal(0, 0.5, len(ids))

    def filled(wanted):
        by_buyer = wanted.reshape(days, -1, 2)
        return (by_buyer & (by_buyer.cumsum(axis=1) <= DAY // 4)).ravel()

    pairs = {"item_id": ids, "buyer_id": ids % 2}
    policies = {"control": filled(mean > 0), "treatment": filled(mean > 1)}
    arrival = np.datetime64("2026-03-02", "us") + ids * np.timedelta64(86_400 // DAY, "s")
    return {
        "buyers": pa.table({"buyer_id": [0, 1], "budget": [budget] * 2}),
        "candidates": pa.table(
            pairs | policies | {"cost": ids * 0 + 1, "mean": mean, "sd": mean / 2}
        ),
        "items": pa.table({"item_id": ids, "arrival": arrival}),
        "outcomes": pa.table(pairs | {"utility": mean * rng.gamma(4, 0.25, len(ids))}),
    }


def ingester(experiment, tables, **options):
    experiment.load(**tables, **options)
    experiment.design()
    experiment.assign(seed=1)
    log = served_log(experiment, "utility, 1 AS views")
    item = log["item_id"].cast(pa.int64()).to_numpy()
    return lambda start, end: experiment.ingest(log.filter((start <= item) & (item < end)))


def test_inside_a_period_there_is_progress_and_no_verdict(experiment, tmp_path):
    tables = saver_tables(1)
    ingest = ingester(experiment, tables)
    ingest(0, DAY // 2)
    early = experiment.estimate(so_far=True, guardrails="views >= -20%")
    assert early.looks[-1].ci_high < 0  # True so far, and the wrong sign.
    assert (early.verdict, early.decision, early.estimates) == ("inconclusive", "wait", ())
    assert early.guardrails[0].status == "unclear"
    logged = tables["candidates"][: early.progress.logged_items]
    assert (early.progress.control_spend, early.progress.treatment_spend) == tuple(
        logged[policy].to_numpy().sum() for policy in ("control", "treatment")
    )
    page = experiment.report(tmp_path / "report.html").paths[0].read_text()
    assert "A verdict needs a whole budget period" in page
    assert '<g class="bad">' not in page
    with pytest.raises(BudgetlabError, match="--so-far"):
        experiment.estimate()

    ingest(DAY // 2, DAY)
    late, plain = experiment.estimate(so_far=True), experiment.estimate()
    assert (late.verdict, late.progress) == ("better", None)
    assert "safe to stop now" in str(late)
    assert late.looks == plain.looks
    assert late.looks[: len(early.looks) - 1] == early.looks[:-1]
    assert late.headline.effect == plain.headline.effect == late.looks[-1].effect
    widths = [each.headline.ci_high - each.headline.ci_low for each in (late, plain)]
    assert widths[0] / widths[1] == pytest.approx(1.6, abs=0.1)


@pytest.mark.parametrize("lost", [(0, 0), (0, DAY // 5), (DAY // 10, DAY // 3)])
def test_a_hole_in_an_event_feed_is_named(experiment, lost):
    ingester(experiment, saver_tables(1))
    log = served_log(experiment)
    item = log["item_id"].cast(pa.int64()).to_numpy()
    kept = (item < lost[0]) | (item >= lost[1])
    experiment.ingest(log.select(["item_id", "buyer_id"]))
    experiment.ingest(log.filter(kept), events=True)
    holes = [text for text in experiment.estimate().cautions if "piece of its feed" in text]
    assert len(holes) == (not kept.all())
    start, end = item[item < lost[0]].max(initial=-1) + 2, item[item >= lost[1]].min()
    assert all(f"no utility for items {start:,} to {end:,}," in text for text in holes)


def test_a_hole_is_the_same_across_parts():
    values = 1.0 * (np.random.default_rng(0).random(300) < 0.5)
    values[89:221] = [1, *np.zeros(130), 1]
    seen = reach._Events()
    for first, part in zip((0, 100, 200), np.split(values, 3), strict=True):
        observed = SimpleNamespace(item=np.arange(100), column={"clicks": part}.get)
        sample = SimpleNamespace(first_item=first, observed=observed)
        seen = seen.then(*reach._events(["clicks"], 300, sample))
    assert seen.holed
    assert seen.widest == (130, 90, 220, "clicks")


def test_an_event_feed_that_is_behind_holds_the_verdict_back(experiment):
    ingester(experiment, saver_tables(1))
    log = served_log(experiment)
    early = log["item_id"].cast(pa.int64()).to_numpy() < DAY // 2
    experiment.ingest(log.select(["item_id", "buyer_id"]))
    experiment.ingest(log.filter(early), events=True)
    monitored = experiment.estimate(so_far=True)
    assert (monitored.decision, monitored.items) == ("wait", 0)
    assert monitored.progress.logged_items <= DAY // 2
    assert "may have the wrong sign" in experiment.estimate().cautions[0]

    experiment.ingest(log.filter(~early), events=True)
    whole = experiment.estimate(so_far=True)
    assert (whole.decision, whole.cautions) == ("ship", ())


def test_a_sparse_log_is_whole_if_its_last_row_is_as_near_the_end_as_chance_leaves_it(experiment):
    ingester(experiment, saver_tables(1))
    log = served_log(experiment)
    item = log["item_id"].cast(pa.int64()).to_numpy()
    sparse = (item % 3 > 0) & (item < DAY - 3)
    experiment.ingest(log.filter(sparse & (item < 0.9 * DAY)), missing="zero")
    assert experiment.estimate(so_far=True).items == 0
    experiment.ingest(log.filter(sparse & (item >= 0.9 * DAY)), missing="zero")
    assert experiment.estimate(so_far=True).items == DAY


def test_a_log_from_elsewhere_that_stops_early_is_not_whole(experiment):
    ingester(experiment, saver_tables(1))
    log = served_log(experiment, "utility, propensity")
    item = log["item_id"].cast(pa.int64()).to_numpy()
    experiment.ingest(log.filter(item < 0.9 * DAY), run="elsewhere")
    assert experiment.estimate("elsewhere", so_far=True).items == 0
    assert "may have the wrong sign" in experiment.estimate("elsewhere").cautions[0]


def test_where_no_limit_is_near_a_verdict_need_not_wait(experiment):
    ingester(experiment, saver_tables(1, budget=DAY))(0, DAY // 2)
    assert experiment.estimate(so_far=True).verdict == "worse"


def test_only_whole_periods_count_for_totals_ratios_and_guardrails(experiment, tmp_path):
    ingest = ingester(experiment, saver_tables(3), budget_period="day")
    asked = {"ratios": {"each": "utility / views"}, "guardrails": ["utility >= 0", "each >= 5%"]}
    ingest(0, 2 * DAY)
    two = experiment.estimate(so_far=True, by="period", **asked)
    ingest(2 * DAY, 2 * DAY + DAY // 2)
    later = experiment.estimate(so_far=True, by="period", **asked)
    assert (later.estimates, later.looks) == (two.estimates, two.looks)
    assert (later.decision, later.periods, later.progress.period) == ("ship", 2, "2026-03-04")
    assert column(experiment, "SELECT period FROM looks ORDER BY 1") == ["2026-03-02", "2026-03-03"]
    assert later.guardrails[0].low == pytest.approx(later.headline.ci_low / 2)
    assert {row.segment for row in later.estimates} == {None, "2026-03-02", "2026-03-03"}

    ingest(2 * DAY + DAY // 2, 3 * DAY)
    page = experiment.report(tmp_path / "report.html").paths[0].read_text()
    assert "The verdict is on 3 whole periods" in page
    assert "0 of 2 buyers went over budget" in page
    assert {row.segment for row in experiment.estimate(by="buyer_id").estimates} == {None, "0", "1"}


def test_an_unfinished_live_run_has_no_verdict_by_any_path(experiment, tmp_path):
    offered = [
        {"buyer_id": "a", "cost": 1, "control": 1, "treatment": 0},
        {"buyer_id": "b", "cost": 1, "control": 0, "treatment": 1},
    ]
    path = tmp_path / "decisions.jsonl"
    with budgetlab.Allocator(path, {"a": 1e6, "b": 1e6}, expected_items=400, seed=0) as allocator:
        served = [allocator.decide(str(number), offered).buyer_id for number in range(300)]
    experiment.load(decisions=path)
    rows = [
        {"item_id": number, "buyer_id": buyer, "utility": number % 3 + 5 * (buyer == "b")}
        for number, buyer in enumerate(served)
        if buyer
    ]
    experiment.ingest(pa.Table.from_pylist(rows))
    assert "No verdict yet" in experiment.report(tmp_path / "report.html").paths[0].read_text()
    plain = experiment.estimate()
    assert plain.headline.ci_low > 0
    assert plain.verdict == experiment.estimate(so_far=True).verdict == "inconclusive"
    assert "--finish" in str(plain)
