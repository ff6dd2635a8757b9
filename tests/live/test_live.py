import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pyarrow.csv
import pytest

from budgetlab import Allocator, BudgetlabError, Experiment
from markets import column, generated_tables, served_log, statuses

TABLES = generated_tables(items=600, buyers=5, predictable=0.6, spread=0.8, consistency=0.1)
BUDGETS = {row["buyer_id"]: row["budget"] for row in TABLES["buyers"].to_pylist()}
ITEMS = {}
for _row in TABLES["candidates"].to_pylist():
    ITEMS.setdefault(_row.pop("item_id"), []).insert(0, _row)
LINES = [json.dumps({"item_id": item, "candidates": rows}) + "\n" for item, rows in ITEMS.items()]
ONE = {"buyer_id": "a", "cost": 1, "control": 1, "treatment": 1}


@pytest.mark.parametrize("warm", [False, True])
def test_the_live_rule_is_the_stored_one_and_its_log_gives_the_same_estimates(
    experiment, tmp_path, warm
):
    yesterday = Experiment(experiment.path, "yesterday")
    yesterday.load(**generated_tables(seed=1, items=600, buyers=5, predictable=0.6, spread=0.8))
    yesterday.design()
    prices = yesterday.prices() if warm else None
    experiment.load(**TABLES)
    experiment.design("paced", prices=prices)
    assert experiment.assign(seed=4).throttled > 0
    log = served_log(experiment)
    with Allocator(
        tmp_path / "log", BUDGETS, expected_items=600, seed=4, prices=prices
    ) as allocator:
        decisions = [allocator.decide(*item) for item in ITEMS.items()]
        live = Experiment(tmp_path / "live.duckdb")
        assert live.load(decisions=tmp_path / "log").run == "live"
    assert [d[:2] for d in decisions if d.buyer_id] == [
        (row["item_id"], row["buyer_id"]) for row in log.to_pylist()
    ]
    matrix = (
        "SELECT probability FROM design_matrix WHERE design = 'paced' ORDER BY item_id, buyer_id"
    )
    assert column(live, matrix) == column(experiment, matrix)
    for each in (experiment, live):
        each.ingest(log)
    assert live.estimate().headline.ci_low == pytest.approx(experiment.estimate().headline.ci_low)
    assert "paced" in live.report(tmp_path / "report.html").paths[0].read_text()


def test_after_a_kill_the_stream_resumes_as_if_nothing_had_happened(cli, tmp_path):
    pyarrow.csv.write_csv(TABLES["buyers"], tmp_path / "buyers.csv")
    options = ["--buyers", "buyers.csv", "--expected-items", "600", "--seed", "1"]
    expected = cli("stream", "whole", *options, stdin="".join(LINES)).stdout.splitlines()
    command = [sys.executable, "-m", "budgetlab", "stream", "log", *options]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as server:
        for line, answer in zip(LINES[:300], expected, strict=False):
            server.stdin.write(line)
            server.stdin.flush()
            assert server.stdout.readline().strip() == answer
        assert "Another allocator" in cli("stream", "log", code=1).stderr
        server.kill()
    with (tmp_path / "log").open("a") as log:
        log.write('{"item_id":"item-301","ti')
    assert cli("stream", "log", stdin="".join(LINES)).stdout.splitlines() == expected
    assert len((tmp_path / "log").read_text().splitlines()) == 601
    assert "began with other seed" in cli("stream", "log", "--seed", "2", code=1).stderr


def test_a_bad_line_gets_an_error_and_the_stream_goes_on(cli, tmp_path):
    (tmp_path / "buyers.csv").write_text("buyer_id,budget\na,5\n")
    wrong = [[ONE | {"cost": cost}] for cost in (-1, "1", None, float("nan"), 10**400)]
    wrong += [[ONE, ONE], [ONE, ONE | {"buyer_id": "b"}], [ONE | {"buyer_id": 1.5}], [5], "none"]
    bad = [json.dumps({"item_id": "x", "candidates": rows}).encode() for rows in wrong]
    bad += [
        b"",
        b"[]",
        b"{",
        b"\xff",
        b"[" * 100_000,
        b"x" * 5_000_000,
        b'{"item_id": "\\ud800", "candidates": []}',
    ]
    good = json.dumps({"item_id": 7, "candidates": [ONE]}).encode()
    mixed = json.dumps({"item_id": "8", "candidates": [ONE | {"mean": 1}]}).encode()
    out = cli(
        "stream",
        "log",
        "--buyers",
        "buyers.csv",
        "--expected-items",
        9,
        stdin=b"\n".join([*bad, good, mixed]),
    ).stdout
    *errors, answer, last = map(json.loads, out.splitlines())
    assert [error["line"] for error in errors if error["error"]] == [*range(1, len(bad) + 1)]
    assert answer == {"item_id": "7", "buyer_id": "a", "probability": 1, "throttled": False}
    assert "mean and sd" in last["error"]
    assert len((tmp_path / "log").read_text().splitlines()) == 2


def test_it_never_overspends_with_many_threads_and_far_more_items_than_expected(tmp_path):
    budgets = {buyer: budget / 10 for buyer, budget in BUDGETS.items()}
    options = {"expected_items": 50, "max_items": {"buyer-1": 3}}
    with (
        Allocator(tmp_path / "log", budgets, **options) as allocator,
        ThreadPoolExecutor(4) as pool,
    ):
        decisions = {*pool.map(lambda item: allocator.decide(*item), [*ITEMS.items()] * 2)}
    assert len(decisions) == 600
    for buyer, budget in budgets.items():
        costs = [
            c["cost"]
            for d in decisions
            if d.buyer_id == buyer
            for c in ITEMS[d.item_id]
            if c["buyer_id"] == buyer
        ]
        assert 0 < sum(costs) == pytest.approx(allocator.spend[buyer])
        assert sum(costs) <= budget * (1 + 1e-9)
    assert sum(decision.buyer_id == "buyer-1" for decision in decisions) == 3


def test_an_unknown_buyer_gets_nothing_and_shows_as_unreachable(experiment, tmp_path):
    known = {buyer: budget for buyer, budget in BUDGETS.items() if buyer != "buyer-5"}
    with Allocator(tmp_path / "log", known, expected_items=600) as allocator:
        decisions = [allocator.decide(*item) for item in ITEMS.items()]
        assert allocator.decide("nobody wants it", []).buyer_id is None
    assert {decision.unknown_buyers for decision in decisions} == {(), ("buyer-5",)}
    assert "buyer-5" not in {decision.buyer_id for decision in decisions}
    assert (
        "buyer-5"
        in experiment.load(decisions=tmp_path / "log", outcomes=TABLES["outcomes"]).warnings[0]
    )
    assert statuses(experiment.ingest(simulated=True))["unreachable"] == "failed"


def test_a_foreign_or_damaged_log_is_left_untouched(tmp_path):
    path = tmp_path / "log"
    with Allocator(path, {"a": 5}, expected_items=5) as allocator:
        allocator.decide("1", [ONE])
    for content, message in (
        (path.read_text() + "garbage\n", "line 3"),
        ("a,b", "not a decision log"),
    ):
        path.write_text(content)
        with pytest.raises(BudgetlabError, match=message):
            Allocator(path, {"a": 5}, expected_items=5)
        assert path.read_text() == content
