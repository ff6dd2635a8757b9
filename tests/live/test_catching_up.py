import json
from pathlib import Path

import duckdb
import pyarrow as pa
import pytest

from budgetlab import Allocator, BudgetlabError, Experiment
from budgetlab.execution import exchange
from budgetlab.live import journal
from markets import column, generated_tables

BOTH = {"buyer_id": "a", "cost": 1.0, "control": 1, "treatment": 1}
MOMENTS = ("created_at", "read_at")


def serve(log, **settings):
    """Three days with two prices, a buyer that comes and one that goes. Returns what was served."""
    served, outcomes = [], []
    with Allocator(log, {"nobody": 0}, expected_items=1, seed=2, **settings) as allocator:
        for day in range(3):
            tables = generated_tables(day, items=60, buyers=3 + day, predictable=0.5, spread=0.8)
            budgets = {row["buyer_id"]: row["budget"] for row in tables["buyers"].to_pylist()}
            budgets.pop("buyer-1" if day == 1 else None, None)
            allocator.open_period(f"day {day}", budgets, expected_items=60)
            items = {}
            for row, outcome in zip(
                *(tables[n].to_pylist() for n in ("candidates", "outcomes")), strict=True
            ):
                item = f"{day}/{row['item_id']}"
                items.setdefault(item, []).append(row | {"treatment_cost": 0.9 * row["cost"]})
                if day:
                    items[item][-1]["control_cost"] = items[item][-1].pop("cost")
                else:
                    del items[item][-1]["treatment_cost"]
                outcomes.append(outcome | {"item_id": item})
            utility = {(row["item_id"], row["buyer_id"]): row for row in outcomes}
            for item in items.items():
                if (decision := allocator.decide(*item)).buyer_id:
                    served.append(utility[decision[:2]] | {"cost": decision.cost})
        allocator.finish_period()
    return pa.Table.from_pylist(served), pa.Table.from_pylist(outcomes)


def views(experiment):
    names = "SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal"
    found = {}
    with duckdb.connect(str(experiment.path), read_only=True) as connection:
        for (name,) in connection.sql(names).fetchall():
            rows = connection.sql(f"FROM {name} ORDER BY ALL").to_arrow_table().to_pylist()
            found[name] = sorted(
                repr([v for k, v in row.items() if k not in MOMENTS]) for row in rows
            )
    return found


@pytest.mark.parametrize("exposure", [None, 0.3])
def test_catching_up_gives_the_views_of_one_load(tmp_path, monkeypatch, exposure):
    log = tmp_path / "log"
    served, _ = serve(log, exposure=exposure)
    whole, lines = log.read_bytes(), log.read_bytes().splitlines(keepends=True)
    once, daily = Experiment(tmp_path / "once.duckdb"), Experiment(tmp_path / "daily.duckdb")
    once.load(decisions=log)
    once.ingest(served)
    once.estimate(metrics=["utility"], alpha=0.1)
    charged = column(once, "SELECT sum(spend) FROM buyer_spend")
    assert charged == [pytest.approx(sum(served["cost"].to_pylist()))]
    assert column(once, "SELECT count(*) FROM buyer_spend WHERE spend > budget") == [0]

    parsed, parse = [], journal.parse_record
    monkeypatch.setattr(journal, "parse_record", lambda line: parsed.append(line) or parse(line))
    for count in (40, 63, 100, 184):  # inside a day, at the next one's line, inside it, and so on
        log.write_bytes(b"".join(lines[:count]) + lines[count][:9])
        daily.load(decisions=log)
        if count == 40:
            daily.ingest(served)
            daily.estimate(metrics=["utility"], alpha=0.1)
        if count == 63:
            assert column(daily, "SELECT finished FROM periods") == [True]
    assert column(daily, "SELECT finished FROM periods ORDER BY period") == [True, True, False]
    log.write_bytes(whole)
    solved, solve = [], exchange.propensities
    monkeypatch.setattr(exchange, "propensities", lambda *a: solved.append(a[3]) or solve(*a))
    assert daily.load(decisions=log).new_items == 0
    assert 60 <= (solved[0] > 0).sum() <= 120  # the candidates of the last day only
    assert sum(b"item_id" in line for line in parsed) == 180
    daily.estimate(metrics=["utility"], alpha=0.1)
    assert views(daily) == views(once)

    before = daily.path.read_bytes()
    assert daily.load(decisions=log).items == 180
    assert daily.path.read_bytes() == before


def test_outcomes_may_come_with_each_piece_and_a_simulated_run_follows(tmp_path, experiment):
    log = tmp_path / "log"
    served, outcomes = serve(log)
    whole, first = log.read_bytes(), [row for row in outcomes.to_pylist() if row["item_id"] < "1"]
    log.write_bytes(whole[: whole.index(b'{"period":"day 1"')])
    experiment.load(decisions=log, outcomes=pa.Table.from_pylist(first))
    experiment.ingest(simulated=True)
    experiment.design()
    log.write_bytes(whole)
    with pytest.raises(BudgetlabError, match="new items need them too"):
        experiment.load(decisions=log)
    loaded = experiment.load(decisions=log, outcomes=outcomes[len(first) :])
    assert loaded.new_items == 120 and "Removed 1 design" in " ".join(loaded.warnings)
    assert column(experiment, "SELECT count(*) FROM observations") == [len(served)]
    assert column(experiment, "SELECT sum(utility) FROM outcomes") == [
        pytest.approx(sum(outcomes["utility"].to_pylist()))
    ]


def test_a_file_that_is_no_continuation_is_refused(tmp_path, experiment):
    log = tmp_path / "log"
    with Allocator(log, {"a": 9}, expected_items=9) as allocator:
        for name in "123":
            allocator.decide(name, [BOTH])
        experiment.load(decisions=log)
        loaded, before = log.read_bytes(), experiment.path.read_bytes()
        allocator.decide("4", [BOTH])
    for other in (loaded[:-5], log.read_bytes().replace(b'"item_id":"2"', b'"item_id":"9"')):
        log.write_bytes(other)
        with pytest.raises(BudgetlabError, match="does not continue"):
            experiment.load(decisions=log)
    assert experiment.path.read_bytes() == before
    assert experiment.load(decisions=log, replace=True).items == 4


@pytest.mark.parametrize("in_pieces", [False, True])
def test_an_id_that_comes_back_too_late_counts_once_and_its_spend_is_kept(
    tmp_path, experiment, in_pieces
):
    log = tmp_path / "log"
    with Allocator(log, {"a": 2}, expected_items=3) as allocator:
        allocator.open_period("sat", {"a": 2})
        allocator.decide("old", [BOTH])
        for day in ("mon", "tue"):
            allocator.open_period(day, {"a": 2})
        assert allocator.decide("old", [BOTH]).period == "tue"
        warnings = experiment.load(decisions=log).warnings if in_pieces else ()
        assert [allocator.decide(name, [BOTH]).throttled for name in "xy"] == [False, True]
    loaded = experiment.load(decisions=log)
    assert 'second decision: "old"' in " ".join(warnings + loaded.warnings)
    sql = "SELECT item_id || ' ' || throttled FROM assignments ORDER BY 1"
    assert column(experiment, sql) == ["old false", "x false", "y true"]


def test_a_log_without_period_lines_is_open_until_it_is_full_or_finished(cli, tmp_path):
    def load():
        return cli("load", "a.duckdb", "--decisions", "log").stderr

    with Allocator("log", {"a": 9}, expected_items=5) as allocator:
        allocator.decide("1", [BOTH])
    assert "1 of the 5 items" in load()
    cli("stream", "log", "--finish")
    assert "still open" not in load()
    cli("stream", "log", "--finish")
    assert "still open" not in load() and len(Path("log").read_text().splitlines()) == 3


def half_a_day_of_a_saver(allocator, experiment, log):
    """Control has spent, and treatment is still waiting for its late items."""
    decided = [allocator.decide(str(k), [BOTH | {"treatment": 0}]) for k in range(100)]
    served = [each.item_id for each in decided if each.buyer_id]
    warnings = experiment.load(decisions=log).warnings
    experiment.ingest(
        pa.Table.from_pylist([{"item_id": i, "buyer_id": "a", "utility": 1} for i in served])
    )
    return " ".join(warnings)


def test_a_log_that_outgrows_its_expected_items_is_monitored_as_open(tmp_path, experiment):
    log = tmp_path / "log"
    with Allocator(log, {"a": 100}, expected_items=90, seed=1) as allocator:
        assert "its end is not known" in half_a_day_of_a_saver(allocator, experiment, log)
        found = experiment.estimate(so_far=True)
        assert found.decision == "wait" and found.progress.open
        assert experiment.estimate().verdict == "worse"
        allocator.finish_period()
    assert not experiment.load(decisions=log).warnings
    assert experiment.estimate(so_far=True).decision == "reject"


@pytest.mark.parametrize("expected, warned", [(110, False), (120, True), (200, True)])
def test_a_period_that_ends_far_too_soon_is_warned_of(tmp_path, experiment, expected, warned):
    log = tmp_path / "log"
    with Allocator(log, {"a": 100}, expected_items=9, seed=1) as allocator:
        allocator.open_period("mon", {"a": 100}, expected_items=expected)
        half_a_day_of_a_saver(allocator, experiment, log)
        allocator.open_period("tue", {"a": 100})
        experiment.load(decisions=log)
        allocator.open_period("wed", {"a": 100})
    experiment.load(decisions=log)  # The lines that it reads now say nothing of Monday.
    assert column(experiment, "SELECT expected_items FROM periods") == [expected]
    found = experiment.estimate(so_far=True)
    assert found.decision == "reject"
    assert (f'"mon" (100 of {expected})' in " ".join(found.cautions)) == warned
    assert ("safe to stop" in str(found)) != warned


@pytest.mark.parametrize(
    "days, warned",
    [([200, 160, 200], False), ([200, 140, 200], True), ([3, 200, 200], False), ([9, 200], True)],
)
def test_a_quiet_day_of_even_spend_or_a_few_stray_items_raise_no_doubt(
    tmp_path, experiment, days, warned
):
    log, budgets = tmp_path / "log", {"a": 200, "b": 200}
    candidates = [
        {"buyer_id": "a", "cost": 1, "control": 1, "treatment": 0},
        {"buyer_id": "b", "cost": 1, "control": 0, "treatment": 1},
    ]
    rows = []
    with Allocator(log, budgets, expected_items=200, seed=1) as allocator:
        for day, items in enumerate(days):
            allocator.open_period(f"day {day}", budgets)
            for number in range(items):
                item, buyer, *_ = allocator.decide(f"{day}/{number}", candidates)
                rows += [{"item_id": item, "buyer_id": buyer, "utility": 1}] if buyer else []
        allocator.finish_period()
    experiment.load(decisions=log)
    experiment.ingest(pa.Table.from_pylist(rows))
    assert ("cut short" in " ".join(experiment.estimate().cautions)) == warned


def test_an_only_period_that_is_finished_far_too_soon_is_in_the_report(tmp_path, experiment):
    log, report = tmp_path / "log", tmp_path / "report.html"
    with Allocator(log, {"a": 100}, expected_items=200, seed=1) as allocator:
        half_a_day_of_a_saver(allocator, experiment, log)
        assert "fewer" not in " ".join(experiment.estimate(so_far=True).cautions)
        allocator.finish_period()
    experiment.load(decisions=log)
    experiment.report(report)
    assert "(100 of 200)" in report.read_text("utf-8")


def test_a_log_of_format_1_resumes_untouched_and_goes_on_in_periods(tmp_path, experiment):
    log = Path(tmp_path, "log")
    header = {"budgetlab_decisions": 1, "experiment": "default", "seed": 1, "expected_items": 1e3}
    header |= {"rho": 0.25, "floor": 0.2, "budgets": {"a": 1.0}, "max_items": {}, "prices": {}}
    log.write_text(
        json.dumps(header) + '\n{"item_id":"1","time":1772400000.000,"buyer_id":"a","drawn":"a",'
        '"candidates":[{"buyer_id":"a","cost":1.0,"control":1,"treatment":1,"probability":1.0}]}\n'
    )
    before = log.read_bytes()
    with Allocator(log, {"a": 1}, expected_items=1000) as allocator:
        assert allocator.decide("1", []).buyer_id == "a" and log.read_bytes() == before
        assert allocator.decide("2", [BOTH]).throttled
        experiment.load(decisions=log)
        allocator.open_period("next", {"a": 1})
        assert allocator.decide("3", [BOTH]).buyer_id == "a"
    assert experiment.load(decisions=log).new_items == 1
    sql = "SELECT period || ' ' || items FROM periods ORDER BY number"
    assert column(experiment, sql) == ["(start) 2", "next 1"]
