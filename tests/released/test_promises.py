"""Programs written against a release keep working, and what it stored still opens."""

import json
import tarfile
from pathlib import Path

import pytest

import budgetlab
from released import program

ARCHIVE = Path(__file__).with_name("b7c8744.tar.xz")


@pytest.fixture
def released(tmp_path, monkeypatch):
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_released_program_runs_and_finds_every_name(released, monkeypatch):
    promised = set(json.loads(Path("interface.json").read_text()))
    (released / "empty").mkdir()
    monkeypatch.chdir("empty")
    assert promised - program.interface() == set()
    assert Path("assignment.csv").read_text() == (released / "assignment.csv").read_text()


@pytest.mark.parametrize("path", ["ads.duckdb", "large.duckdb"])
def test_a_released_database_holds_the_same_rows(released, path):
    now = program.views(path)
    for view, rows in json.loads(Path("views.json").read_text())[path].items():
        if rows:  # The release showed no rows for what lies in parts.
            kept = [json.dumps({name: row[name] for name in rows[0]}) for row in now[view]]
            assert sorted(kept) == sorted(map(json.dumps, rows)), view


@pytest.mark.parametrize("path", ["ads.duckdb", "large.duckdb"])
def test_work_goes_on_in_a_released_database(released, path):
    experiment = budgetlab.Experiment(path, "ranker")
    before = "SELECT effect FROM estimates WHERE run = 'run-1' AND metric = 'utility' AND "
    (row,) = experiment.query(
        before + "segment IS NULL AND estimator = 'assisted'", all_experiments=False
    )
    experiment.report("before.html", run="run-1")
    assert experiment.estimate("run-1").headline.effect == pytest.approx(row["effect"])
    assert experiment.ingest("monday.csv", run="run-1").rows_added == 0

    experiment.assign(run="again", seed=7, throttle="skip", out="again.csv")
    assert Path("again.csv").read_text() == Path("assignment.csv").read_text()
    experiment.ingest(["monday.csv", "tuesday.csv"])
    assert experiment.estimate().headline.effect == pytest.approx(row["effect"], rel=1e-2)


@pytest.mark.parametrize("name", ["scored", "live"])
def test_every_kind_of_released_run_is_reported_and_estimated_again(released, name):
    experiment = budgetlab.Experiment("ads.duckdb", name)
    experiment.report("report.html")
    assert experiment.estimate().headline.ci_low is not None


def test_a_released_decision_log_resumes_and_loads(released):
    first = json.loads(Path("decisions.jsonl").read_text().splitlines()[1])
    with budgetlab.Allocator("decisions.jsonl") as allocator:
        assert allocator.items == 150
        assert allocator.decide("imp-0", program.candidates(0)).buyer_id == first["buyer_id"]
        allocator.decide("imp-150", program.candidates(150))
    assert budgetlab.Experiment("new.duckdb").load(decisions="decisions.jsonl").items == 151
