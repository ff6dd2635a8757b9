"""Whatever is dropped leaves the views as they would be had it never come."""

import shutil

import pyarrow.csv
import pytest

from budgetlab import BudgetlabError, Experiment
from markets import column, served_log

VIEWS = ("observations", "log_rows", "checks", "buyer_spend", "runs", "estimates")


def contents(experiment):
    found = {view: experiment.query(f"FROM {view}").to_dict() for view in VIEWS}
    found["files"] = column(experiment, "SELECT name FROM files")
    return {view: sorted(map(str, rows)) for view, rows in found.items()}


def stored_rows(experiment):
    tables = "SELECT table_name FROM duckdb_tables() WHERE schema_name = '_store'"
    counts = (f"SELECT count(*) FROM _store.{name}" for name in column(experiment, tables))
    return column(experiment, " UNION ALL ".join(counts))


@pytest.fixture
def pieces(designed, tmp_path):
    designed.assign(seed=1, throttle="skip")
    log = served_log(designed)
    wrong = log[:250].append_column("extra", [[1.0] * 250])
    for name, rows in {"wrong": wrong, "early": log[:200], "late": log[150:]}.items():
        pyarrow.csv.write_csv(rows, tmp_path / f"{name}.csv")
    return [tmp_path / f"{name}.csv" for name in ("wrong", "early", "late")]


def test_a_dropped_file_takes_its_metrics_and_options_but_not_its_overlaps(designed, pieces):
    wrong, *right = pieces
    never = Experiment(shutil.copy(designed.path, wrong.with_name("never.duckdb")))
    never.ingest(right)
    designed.ingest(wrong, missing="zero")
    designed.ingest(right)
    designed.estimate()
    assert designed.drop(file="wrong.csv").rows == 250
    assert contents(designed) == contents(never)
    assert designed.estimate() == never.estimate()
    assert designed.ingest(wrong).overlaps == 250


def test_the_last_file_leaves_an_assigned_run_bare_and_takes_a_run_from_elsewhere(designed, pieces):
    before = stored_rows(designed)
    designed.ingest(pieces[0])
    designed.drop(file=pieces[0])
    designed.ingest(served_log(designed, "utility, propensity"), run="elsewhere")
    assert designed.drop(file="the log table").runs == ("elsewhere",)
    assert stored_rows(designed) == before


def test_runs_designs_and_experiments_go_whole(designed, pieces):
    before = stored_rows(designed)
    designed.design("bernoulli")
    for name in ("second", "third"):
        designed.assign(run=name, seed=2)
        designed.ingest(simulated=True)
    designed.estimate()
    assert designed.drop(run="third").runs == ("third",)
    assert designed.drop(design="bernoulli").runs == ("second",)
    assert stored_rows(designed) == before
    designed.ingest(pieces[0])
    designed.drop(all=True)
    assert not any(stored_rows(designed))


def test_it_says_what_will_go_and_asks(cli, designed, pieces):
    designed.ingest(pieces)
    before = designed.path.read_bytes()
    for answer in ("n\n", ""):
        asked = cli("drop", designed.path, "--design", "optimal", stdin=answer, code=1).stderr
        assert '1 run ("run-1")' in asked
        assert "3 log files" in asked
    cli("drop", designed.path, "--all", "--yes", code=2)
    cli("drop", designed.path, "--run", "run-1", "--design", "optimal", code=2)
    assert designed.path.read_bytes() == before
    assert "Dropped" in cli("drop", designed.path, "--file", "late.csv", stdin="y\n").stdout


def test_long_paths_that_print_alike_are_still_two_files(designed, pieces, tmp_path):
    for day, piece in zip("12", pieces, strict=False):
        path = tmp_path / ("a" * 80 + day + "z" * 80) / "log.csv"
        path.parent.mkdir()
        path.write_bytes(piece.read_bytes())
        designed.ingest(path)
    with pytest.raises(BudgetlabError, match=r"could be any of: .*z/log\.csv"):
        designed.drop(file="log.csv")


def test_a_file_must_be_named_clearly(designed, pieces):
    designed.ingest(pieces[0])
    designed.assign(seed=1, throttle="skip")
    designed.ingest(pieces[0])
    for name, message in [
        ("wrong.csv", "in several runs"),
        ("right.csv", r"no log file .*wrong\.csv"),
        ("the buyers table", "part of the market"),
    ]:
        with pytest.raises(BudgetlabError, match=message):
            designed.drop(file=name)
    assert designed.drop(file="wrong.csv", run="run-2").run == "run-2"
