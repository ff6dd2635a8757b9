"""Writes that a kill or a full disk cuts short."""

import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import duckdb
import pyarrow.parquet as pq
import pytest

from budgetlab import Experiment
from budgetlab.store import connections
from budgetlab.store.changes import Changes
from markets import column, generated_tables, served_log


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """A database with a run, and the inputs of a load, a design and an ingest that would follow."""
    folder = tmp_path_factory.mktemp("large")
    experiment, tables = (
        Experiment(folder / "db"),
        generated_tables(items=80_000, buyers=4, budget_rate=3),
    )
    experiment.load(**tables)
    experiment.design()
    experiment.assign()
    for name, rows in (tables | {"log": served_log(experiment)}).items():
        pq.write_table(rows, folder / name)
    return folder


WRITES = {
    "load": (
        "load db --buyers buyers --candidates candidates --replace",
        "SELECT count(*) FROM runs",
    ),
    "design": ("design db --method bernoulli", "SELECT count(*) FROM design_matrix"),
    "ingest": ("ingest db log", "SELECT count(*) FROM observations"),
}
# Runs a command, and says when it has inserted its first large table and not yet committed.
PAUSING = """
import sys
from budgetlab.cli import main
from budgetlab.store.queries import Session

def insert(self, table, rows, insert=Session.insert, **constants):
    insert(self, table, rows, **constants)
    if len(rows) > 50_000 and sys.argv[0] != "paused":
        sys.argv[0] = "paused"
        print("writing", flush=True)
        input()

Session.insert = insert
main()
"""


def _copy(large, tmp_path):
    shutil.copytree(large, tmp_path, dirs_exist_ok=True)
    return Experiment(tmp_path / "db")


def _sizes(experiment):
    names = column(
        experiment, "SELECT table_name FROM duckdb_tables() WHERE schema_name = '_store' ORDER BY 1"
    )
    return column(
        experiment,
        "SELECT [" + ", ".join(f"(SELECT count(*) FROM _store.{name})" for name in names) + "]",
    )


@pytest.mark.parametrize("command", WRITES)
def test_a_commit_never_passes_through_the_journal(large, tmp_path, cli, monkeypatch, command):
    """A kill can cut a journal short, and DuckDB then keeps the bulk rows of half a commit."""
    words, changed = WRITES[command]
    experiment, detach, journals = _copy(large, tmp_path), connections._detach, []
    before = column(experiment, changed)

    def stopping(instance, name):
        journal = connections.journal_of(experiment.path)
        journals.append(journal.stat().st_size if journal.exists() else 0)
        detach(instance, name)

    with monkeypatch.context() as patched:
        patched.setattr(connections, "_detach", stopping)
        cli(*words.split())
    assert set(journals) == {0}
    assert column(experiment, changed) != before


@pytest.mark.parametrize("command", WRITES)
def test_a_kill_in_mid_write_leaves_the_database_as_before_or_after(large, tmp_path, cli, command):
    words, changed = WRITES[command]
    experiment = _copy(large, tmp_path)
    before = _sizes(experiment), column(experiment, changed)
    cli(*words.split())
    after = _sizes(experiment), column(experiment, changed)
    assert before[1] != after[1]
    for delay in (None, 0.05, 0.15, 0.3):  # inside the transaction, then around its commit
        Path(tmp_path, "db.wal").unlink(missing_ok=True)
        _copy(large, tmp_path)
        with subprocess.Popen(
            [sys.executable, "-c", PAUSING, *words.split()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        ) as child:
            assert child.stdout.readline() == b"writing\n"
            if delay is not None:
                child.stdin.write(b"\n")
                child.stdin.flush()
                time.sleep(delay)
            child.kill()
        assert (_sizes(experiment), column(experiment, changed)) in (
            [before] if delay is None else [before, after]
        )
    experiment.design("closed-form")


@pytest.mark.parametrize(
    "words",
    [
        WRITES["design"][0],
        WRITES["ingest"][0],
        "load new --buyers buyers --candidates candidates",
        "assign db --out out.csv",
        "export db --out copy.duckdb",
    ],
)
def test_a_full_disk_changes_nothing_and_leaves_no_partial_file(large, tmp_path, words):
    experiment = _copy(large, tmp_path)
    before, files = _sizes(experiment), {*tmp_path.iterdir()}

    def fill_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    done = subprocess.run(
        [sys.executable, "-m", "budgetlab", *words.split()],
        cwd=tmp_path,
        preexec_fn=fill_disk,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr[:7]) == (1, "Error: "), done.stderr
    assert "free space" in done.stderr
    assert _sizes(experiment) == before
    assert {*tmp_path.iterdir()} - {tmp_path / "db.wal"} == files


def test_a_failed_last_sync_does_not_claim_that_nothing_was_stored(
    large, tmp_path, cli, monkeypatch
):
    def failing(*_):
        raise duckdb.TransactionException(
            'Failed to commit: Checkpoint failed for database "db". Original error: '
            'Could not fsync file "db": No space left on device'
        )

    _copy(large, tmp_path)
    monkeypatch.setattr(Changes, "apply", failing)
    said = cli("ingest", "db", "log", code=1).stderr
    assert "all of this command or none" in said
    assert "Nothing was" not in said


def test_a_commit_without_enough_memory_says_so_and_changes_nothing(
    large, tmp_path, cli, monkeypatch
):
    experiment = _copy(large, tmp_path)
    before = _sizes(experiment)
    with monkeypatch.context() as patched:
        patched.setenv("BUDGETLAB_SQL_MEMORY", "12MB")
        assert "ran out of memory" in cli(*WRITES["load"][0].split(), code=1).stderr
    assert _sizes(experiment) == before


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a hidden draft remains")
def test_a_kill_leaves_no_half_written_output(large, tmp_path):
    _copy(large, tmp_path)
    (tmp_path / "out.csv").write_text("yesterday's")
    files, command = (
        {*tmp_path.iterdir()},
        [sys.executable, "-c", PAUSING, "assign", "db", "--out", "out.csv"],
    )
    with subprocess.Popen(
        command, cwd=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        assert child.stdout.readline() == b"writing\n"
        child.kill()
    assert {*tmp_path.iterdir()} - {tmp_path / "db.wal"} == files
    assert (tmp_path / "out.csv").read_text() == "yesterday's"
