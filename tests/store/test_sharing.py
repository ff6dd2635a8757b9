"""Whatever else has the file open, a write is stored for good or refused with its cause."""

import json
import os
import random
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext, suppress

import duckdb
import pytest

from budgetlab import BudgetlabError, Experiment
from budgetlab.store import connections, locks
from budgetlab.store.database import Database
from markets import column, opening_example

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these are about POSIX locks")

LOCK_IS_FREE = (
    "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'r+b'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
)


def is_locked(path):
    command = [sys.executable, "-S", "-c", LOCK_IS_FREE, path]
    return subprocess.run(command, capture_output=True).returncode != 0


@pytest.fixture
def small(experiment, monkeypatch):
    experiment.load(**opening_example())
    experiment.design("bernoulli")
    monkeypatch.setattr(connections, "LOCK_WAIT_SECONDS", 0)
    return experiment


@pytest.mark.parametrize("read_only", [False, True])
def test_no_call_drops_the_lock_of_a_client_in_this_process(small, tmp_path, read_only):
    other, alias = Experiment(tmp_path / "other.duckdb"), tmp_path / "alias.csv"
    other.load(**opening_example())
    other.design("bernoulli")
    os.link(small.path, alias)
    with duckdb.connect(small.path, read_only=read_only):
        with pytest.raises(BudgetlabError, match="held by another connection in this process"):
            small.assign()
        for number, call in enumerate(
            (
                small.status,
                Experiment(alias).status,
                lambda: small.query("FROM buyers"),
                lambda: small.export(tmp_path / "snapshot.duckdb"),
                lambda: other.assign(out=small.path),
                lambda: other.report(alias),
                lambda: other.load(alias, alias, replace=True),
            )
        ):
            with suppress(BudgetlabError):
                call()
            assert is_locked(small.path), number
    assert not is_locked(small.path)
    assert small.assign().run == "run-1"


def test_a_client_that_comes_during_a_read_keeps_its_lock(small):
    with Database(small.path).read():
        client = duckdb.connect(small.path, read_only=True)
    assert is_locked(small.path)
    client.close()
    assert not is_locked(small.path)


def test_a_client_that_is_refused_does_not_drop_the_lock_of_a_write(small):
    with Database(small.path).write():
        with pytest.raises(duckdb.Error):
            duckdb.connect(small.path)
        small.path.read_bytes()
        assert is_locked(small.path)
    assert not is_locked(small.path)


INSERTING = """
import duckdb, sys
with duckdb.connect(sys.argv[1]) as client:
    client.execute("CREATE TABLE theirs AS SELECT 1")
    print(flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize("stays", [False, True])
def test_a_process_that_comes_in_before_the_lock_is_secured_loses_nothing(
    small, monkeypatch, stays
):
    secured, others = locks.secured, []

    def interrupted(path):
        if not others:
            path.read_bytes()  # It drops DuckDB's lock, as another thread's `connect` would.
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            others.append(subprocess.Popen([sys.executable, "-c", INSERTING, path], **pipes))
            assert others[0].stdout.readline() == b"\n"
            if not stays:
                others[0].communicate()
        return secured(path)

    monkeypatch.setattr(locks, "secured", interrupted)
    refusal = pytest.raises(BudgetlabError, match="held by") if stays else nullcontext()
    with refusal, Database(small.path).write() as session:
        session.raw.execute("CREATE TABLE ours AS SELECT 2")
    if stays:
        assert small.path.with_name(f"{small.path.name}.wal").exists()
        others[0].communicate()
    assert column(small, "FROM theirs") == [1]
    assert stays or column(small, "FROM ours") == [2]


def test_replacing_a_snapshot_that_is_open_here_gives_a_warning(small, tmp_path):
    (path,) = small.export(tmp_path / "snapshot.duckdb").paths
    with duckdb.connect(path, read_only=True):
        assert "still has the old" in small.export(path, replace=True).warnings[0]
    assert small.export(path, replace=True).warnings == ()


def test_queries_in_threads_spill_to_folders_of_their_own(small):
    sql = "SELECT current_setting('temp_directory')"
    with ThreadPoolExecutor(4) as pool:
        folders = {found for (found,) in pool.map(lambda _: column(small, sql), range(4))}
    assert len(folders) == 4
    left = small.path.with_name(os.path.basename(folders.pop()))  # noqa: PTH119
    left.mkdir()  # as a killed command leaves it
    small.assign()
    assert [*small.path.parent.iterdir()] == [small.path]


def test_only_one_of_several_threads_creates_a_name(experiment):
    together = threading.Barrier(4)

    def load(name):
        together.wait()
        with suppress(BudgetlabError):
            Experiment(experiment.path, name).load(**opening_example())
            return name

    with ThreadPoolExecutor(4) as pool:
        loaded = sorted(filter(None, pool.map(load, "aabb")))
    assert column(experiment, "SELECT experiment FROM experiments ORDER BY 1") == loaded
    assert len({*loaded}) == len(loaded) > 0


def test_a_command_does_not_read_on_after_its_rows_are_replaced(small):
    catalog = small._target.open()
    small.load(**opening_example(), replace=True)
    with pytest.raises(BudgetlabError, match="Another command changed"):
        catalog.table("market/buyers")


@pytest.mark.parametrize("name", ["_store.duckdb", "memory.db", "main", "temp.x", "q?.duckdb", "'"])
def test_any_name_serves_for_a_file(tmp_path, name):
    experiment = Experiment(tmp_path / name)
    experiment.load(**opening_example())
    experiment.design("bernoulli")
    assert len(experiment.query("FROM design_matrix", all_experiments=False)) == 6
    assert [*tmp_path.iterdir()] == [experiment.path]


def test_a_healthy_file_is_never_called_damaged(small, tmp_path, monkeypatch):
    (tmp_path / "what?").mkdir()
    with pytest.raises(BudgetlabError, match=r'because of the "\?"'):
        Experiment(tmp_path / "what?" / "x.duckdb").load(**opening_example())
    with duckdb.connect(small.path) as client:
        client.execute("DROP TABLE _store.runs")
    with pytest.raises(BudgetlabError, match=r"^DuckDB failed on .*runs does not exist"):
        small.status()
    monkeypatch.setenv("BUDGETLAB_SQL_MEMORY", "8Gi")
    with pytest.raises(BudgetlabError, match=r'^BUDGETLAB_SQL_MEMORY is "8Gi"'):
        small.status()


# Each worker tries until it has `count` acknowledged writes, and returns what they were.
WORKER = """
import json, random, sys, time
from budgetlab import BudgetlabError, Experiment

def work(path, seed, count):
    random_, runs, experiment = random.Random(seed), [], Experiment(path)
    while len(runs) < count:
        time.sleep(random_.uniform(0, 0.1))
        try:
            if random_.random() < 0.3:
                experiment.query("FROM assignments")
            runs.append([experiment.assign(seed=seed + len(runs)).run, seed + len(runs)])
        except BudgetlabError as error:
            assert "Another command changed" in str(error) or "is held by" in str(error), error
    return runs

if __name__ == "__main__":
    import budgetlab.steps.assign  # so that the slow imports are over before the race
    print(flush=True)
    input()
    print(json.dumps(work(sys.argv[1], int(sys.argv[2]), 3)))
"""


def test_every_acknowledged_write_of_threads_processes_and_a_client_is_there(small, monkeypatch):
    monkeypatch.setattr(connections, "LOCK_WAIT_SECONDS", 0.05)
    exec(WORKER, worker := {"__name__": "worker"})
    with duckdb.connect(small.path) as client:
        client.execute("CREATE TABLE notes (number INTEGER)")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    notes, racing = [], threading.Event()

    def take_notes():
        pauses = random.Random(0)
        while racing.is_set() or not notes:
            with (
                suppress(duckdb.IOException, duckdb.BinderException),
                duckdb.connect(small.path) as client,
            ):
                time.sleep(pauses.uniform(0, 0.1))
                client.execute("INSERT INTO notes VALUES (?)", [len(notes)])
                notes.append(len(notes))
            time.sleep(pauses.uniform(0.1, 0.3))

    with ExitStack() as stack:
        children = []
        for seed in ("100", "200"):
            command = [sys.executable, "-c", WORKER, small.path, seed]
            children.append(stack.enter_context(subprocess.Popen(command, **pipes)))
            stack.callback(children[-1].kill)
            assert children[-1].stdout.readline() == b"\n"
        pool = stack.enter_context(ThreadPoolExecutor(5))
        racing.set()
        stack.callback(racing.clear)
        noting = pool.submit(take_notes)
        threads = [pool.submit(worker["work"], small.path, seed, 3) for seed in (300, 400)]
        answers = pool.map(lambda child: json.loads(child.communicate(b"\n")[0]), children)
        runs = [run for found in (*answers, *(each.result() for each in threads)) for run in found]
    noting.result()
    stored = small.query("SELECT run, seed FROM runs")
    assert sorted([*row.values()] for row in stored) == sorted(runs)
    assert len({name for name, _ in runs}) == 12
    assert column(small, "SELECT count(*) FROM assignments GROUP BY run") == [4] * 12
    assert column(small, "FROM notes ORDER BY 1") == notes
