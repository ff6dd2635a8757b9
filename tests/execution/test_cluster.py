"""A real scheduler and two worker processes, all on 127.0.0.1."""

import socket
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import budgetlab
from benchmarks.cluster import local_cluster
from budgetlab import BudgetlabError, Experiment
from budgetlab.execution import workers
from markets import column, generated_tables, served_log

TABLES = generated_tables(items=1500, buyers=40, predictable=0.9, spread=1, consistency=0.1)
IDS = TABLES["candidates"]["item_id"].unique()
TABLES["items"] = pa.table(
    {"item_id": IDS, "arrival": range(1500), "device": ["a", "b", "c"] * 500}
)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with local_cluster(tmp_path_factory.mktemp("cluster")) as found:
        yield found


@pytest.fixture
def parts(tmp_path):
    for name in ("candidates", "items", "outcomes"):
        (tmp_path / name).mkdir()
        for k, (start, stop) in enumerate([(0, 100), (100, 900), (900, 1500)]):
            own = pa.compute.is_in(TABLES[name]["item_id"], IDS[start:stop])
            pq.write_table(TABLES[name].filter(own), tmp_path / name / f"{k}.parquet")
    return {name: tmp_path / name for name in ("candidates", "items", "outcomes")} | {
        "buyers": TABLES["buyers"],
        "parts": True,
    }


def whole_path(experiment, given, log, throttle):
    experiment.load(**given)
    figures = [experiment.design().objective, experiment.plan().std_error]
    out = Path(experiment.path).with_suffix(".csv")
    figures.append(experiment.assign(seed=5, throttle=throttle, out=out).spend)
    log = served_log(experiment, "utility, cost AS paid") if log is None else log
    checks = experiment.ingest([log[:700], log[600:]]).checks
    analysis = experiment.estimate(by=["device", "buyer_id"], ratios={"return": "utility/paid"})
    figures += [row.ci_low or 0 for row in (*analysis.estimates, *analysis.looks)]
    figures += column(experiment, "SELECT price FROM buyer_prices ORDER BY buyer_id")
    return log, pytest.approx(figures, rel=1e-6, abs=1e-9), out.read_text(), checks


@pytest.mark.parametrize(
    ("throttle", "remote"), [("random", True), ("skip", True), ("sequential", False)]
)
def test_parts_give_the_results_of_one_database(
    experiment, parts, tmp_path, cluster, throttle, remote
):
    log, *expected = whole_path(experiment, TABLES, None, throttle)
    spread = Experiment(tmp_path / "spread.duckdb", scheduler=cluster.address if remote else None)
    _, figures, *rest = whole_path(spread, parts, log, throttle)
    assert [figures.expected, *rest] == expected
    assert column(spread, "SELECT count(*) FROM _store.design_cells") == [0]
    assert "Treatment is better" in spread.report(tmp_path / "report.html").paths[0].read_text()
    kinds = [path.name.split("-")[0] for path in tmp_path.glob("spread.duckdb.parts/*/*")]
    assert sorted(kinds) == [
        "candidates",
        "design_cells",
        "draws",
        "items",
        "logged",
        "observed",
        "run_cells",
    ]


def test_parts_must_be_split_by_item_and_in_order(experiment, parts):
    pq.write_table(TABLES["candidates"][:1], parts["candidates"] / "3.parquet")
    with pytest.raises(BudgetlabError, match='"item-0001" is in more than one part'):
        experiment.load(TABLES["buyers"], parts["candidates"], parts=True)
    files = {
        name: [parts[name] / f"{k}.parquet" for k in (1, 0)] for name in ("candidates", "items")
    }
    with pytest.raises(BudgetlabError, match="overlap in arrival"):
        experiment.load(TABLES["buyers"], **files, parts=True)
    assert not [*experiment.path.parent.glob("test.duckdb*/*")]


def test_simulations_and_the_study_equal_the_local_ones(designed, cluster, tmp_path):
    remote = Experiment(designed.path, scheduler=cluster.address)
    assert remote.simulate(trials=20_000, seed=3) == designed.simulate(trials=20_000, seed=3)
    pages = [
        budgetlab.reproduce(tmp_path / str(k), instances=1, trials=50, scheduler=scheduler)
        .paths[0]
        .read_text()
        for k, scheduler in enumerate((None, cluster.address))
    ]
    assert pages[0] == pages[1]


def test_results_hold_when_a_worker_is_killed_in_mid_run(
    designed, parts, tmp_path, cluster, monkeypatch
):
    local = Experiment(tmp_path / "local.duckdb")
    log, *expected = whole_path(local, TABLES, None, "random")
    simulated = designed.simulate(trials=200_000)
    waits, wait = [], workers._Cluster._result

    def kill_then_wait(self, future):
        waits.append(future)
        if len(waits) == 14:  # Other tasks are under way, and the solver has only begun.
            cluster.replace_worker()
        return wait(self, future)

    monkeypatch.setattr(workers._Cluster, "_result", kill_then_wait)
    _, figures, *rest = whole_path(
        Experiment(tmp_path / "spread.duckdb", scheduler=cluster.address), parts, log, "random"
    )
    assert [figures.expected, *rest] == expected
    waits.clear()
    assert (
        Experiment(designed.path, scheduler=cluster.address).simulate(trials=200_000) == simulated
    )
    assert cluster.killed == 2


def test_an_ingest_that_loses_a_worker_or_fails_leaves_no_trace_of_it(
    experiment, parts, tmp_path, cluster, monkeypatch
):
    spread = Experiment(tmp_path / "spread.duckdb", scheduler=cluster.address)
    for each, given in ((experiment, TABLES), (spread, parts)):
        each.load(**given)
        each.design("bernoulli")
        each.assign(seed=5)
    log, files = served_log(experiment), [tmp_path / f"log-{k}.csv" for k in range(4)]
    for k, file in enumerate(files):
        pyarrow.csv.write_csv(log[400 * k : 400 * k + 500], file)
    experiment.ingest(files)
    spread.ingest(files[0])
    (bad := tmp_path / "bad.csv").write_text(
        f"item_id,buyer_id,utility\n{IDS[0]},a,1\n{IDS[1]},a,\n"
    )
    with pytest.raises(BudgetlabError, match=r"bad\.csv, line 3"):
        spread.ingest([files[1], bad])
    assert column(spread, "SELECT count(*) FROM log_rows") == [500]

    waits, wait, killed = [], workers._Cluster._result, cluster.killed

    def kill_then_wait(self, future):
        waits.append(future)
        if len(waits) in (1, 10):  # while files are read, and while their rows are matched
            cluster.replace_worker()
        return wait(self, future)

    monkeypatch.setattr(workers._Cluster, "_result", kill_then_wait)
    spread.ingest(files[1:])
    assert cluster.killed == killed + 2
    for sql in ("SELECT item_id, value FROM observations", "SELECT item_id, status FROM log_rows"):
        assert (
            spread.query(f"{sql} ORDER BY 1").to_dict()
            == experiment.query(f"{sql} ORDER BY 1").to_dict()
        )


def test_an_unreachable_scheduler_is_a_clear_error(cli, designed, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # Bound, but it does not listen.
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        error = cli("simulate", designed.path, "--scheduler", address, code=1).stderr
    assert f"Cannot use the Dask scheduler at {address}" in error
