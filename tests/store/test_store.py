"""Files that are old, new, foreign, damaged, held by others, or on a full disk."""

import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import duckdb
import pyarrow.parquet as pq
import pytest

from budgetlab import BudgetlabError, Experiment
from budgetlab.execution.work import Work
from budgetlab.store import connections, migrating
from markets import column, generated_tables, opening_example, served_log

PUBLIC = {
    "buyers": "buyer_id budget",
    "items": "item_id arrival",
    "candidates": "item_id buyer_id cost control treatment mean sd",
    "designs": "design method objective gap solve_seconds",
    "design_matrix": "design item_id buyer_id probability",
    "runs": "run design throttle seed simulated",
    "assignments": "run item_id buyer_id throttled probability propensity",
    "buyer_spend": "run buyer_id budget spend",
    "observations": "run item_id buyer_id metric value",
    "estimates": "run metric segment estimator effect std_error ci_low ci_high p_value "
    "control_total treatment_total",
    "checks": "run name status detail",
    "simulations": "design throttle estimator trials true_effect bias sd rmse coverage "
    "mean_std_error",
}


def contents(path):
    with duckdb.connect(path, read_only=True) as client:
        tables = client.sql(
            "SELECT schema_name || '.' || table_name FROM duckdb_tables()"
        ).fetchall()
        return {
            name: repr(client.sql(f"FROM {name} ORDER BY ALL").fetchall()) for (name,) in tables
        }


def test_public_views_are_commented_and_work_in_a_bare_client(designed):
    designed.simulate(trials=10)
    designed.assign(throttle="skip")
    designed.ingest(served_log(designed))
    designed.estimate()
    with duckdb.connect(designed.path, read_only=True) as client:
        views = client.sql(
            "SELECT view_name FROM duckdb_views() WHERE NOT internal AND schema_name = 'main'"
        ).fetchall()
        for (view,) in views:
            columns = client.table(view).columns
            assert columns[0] == "experiment"
            assert set(PUBLIC.get(view, "").split()) <= set(columns)
            assert client.table(view).fetchall() or view not in PUBLIC
            commented = (
                "SELECT count(comment) FROM duckdb_columns() WHERE table_name = ? AND "
                "schema_name = 'main'"
            )
            assert client.execute(commented, [view]).fetchall() == [(len(columns),)]
        assert PUBLIC.keys() <= {view for (view,) in views}
        assert "v1.0.0" in str(client.sql("SELECT tags FROM duckdb_databases()").fetchall())


@pytest.fixture
def add_revision(tmp_path, monkeypatch):
    def add(ending=""):
        folder = shutil.copytree(migrating.migrations_folder(), tmp_path / "migrations")
        (folder / "versions" / "9000_remark.py").write_text(
            "from alembic import op\nrevision, down_revision = '9000', "
            f"'{migrating.revisions()[-1]}'\ndef upgrade():\n    op.execute('ALTER TABLE "
            "_store.files ADD COLUMN remark VARCHAR')\n"
            f"    op.execute('UPDATE _store.buyers SET budget = budget + 1')\n    {ending}\n"
        )
        monkeypatch.setattr(migrating, "migrations_folder", lambda: folder)

    return add


def test_an_older_file_is_upgraded_after_a_backup_and_a_newer_one_is_refused(
    experiment, add_revision, monkeypatch
):
    experiment.load(**opening_example())
    before = contents(experiment.path)
    add_revision()
    assert column(experiment, "SELECT budget FROM buyers") == [3, 3]
    (backup,) = experiment.path.parent.glob("*.backup")
    assert contents(backup) == before
    assert experiment.migrate().backup is None

    monkeypatch.undo()
    untouched = experiment.path.read_bytes()
    for call in (
        experiment.status,
        experiment.design,
        lambda: experiment.load(**opening_example(), replace=True),
    ):
        with pytest.raises(BudgetlabError, match="newer budgetlab"):
            call()
    assert experiment.path.read_bytes() == untouched


def test_a_failed_upgrade_is_rolled_back(experiment, add_revision):
    experiment.load(**opening_example())
    before = contents(experiment.path)
    add_revision("raise RuntimeError('no good')")
    with pytest.raises(BudgetlabError, match="no good\nIt is unchanged"):
        experiment.migrate()
    assert contents(experiment.path) == before


def _foreign(path, kind):
    if kind == "sqlite":
        sqlite3.connect(path).execute("CREATE TABLE t (a)").connection.close()
    elif kind == "duckdb":
        duckdb.connect(path).execute(
            "CREATE TABLE alembic_version AS SELECT '0001' AS version_num"
        ).close()
    elif kind in ("text", "empty"):
        path.write_text("a,b\n" * (kind == "text"))
    else:
        Experiment(path).load(**opening_example())
        whole = path.read_bytes()
        path.write_bytes(
            whole[:20_000] if kind == "cut" else whole[:12_288] + bytes(len(whole) - 12_288)
        )


@pytest.mark.parametrize("kind", ["sqlite", "duckdb", "text", "empty", "cut", "zeroed"])
def test_a_foreign_or_damaged_file_is_left_untouched(experiment, kind):
    _foreign(experiment.path, kind)
    before = experiment.path.read_bytes()
    for call in (
        experiment.status,
        experiment.migrate,
        lambda: experiment.load(**opening_example(), replace=True),
    ):
        with pytest.raises(
            BudgetlabError, match="damaged" if kind in ("cut", "zeroed") else "not a budgetlab"
        ):
            call()
    assert [path.read_bytes() for path in experiment.path.parent.iterdir()] == [before]


@pytest.mark.parametrize(
    "command",
    [
        "status",
        "migrate",
        "design",
        "assign",
        "estimate",
        "query SELECT(1)",
        "report --out r",
        "export --out x",
        "ingest --simulated",
    ],
)
def test_only_load_creates_a_database(cli, tmp_path, command):
    name, *rest = command.split()
    assert "does not exist" in cli(name, "absent.duckdb", *rest, code=1).stderr
    assert not [*tmp_path.iterdir()]


def test_a_held_file_is_waited_for_and_then_its_holder_is_named(designed, monkeypatch, tmp_path):
    designed.export(tmp_path / "snapshot.duckdb")
    script = (
        "import duckdb, sys; held = duckdb.connect(sys.argv[1], read_only=True); "
        "print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, designed.path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as client:
        client.stdout.readline()
        monkeypatch.setattr(connections, "LOCK_WAIT_SECONDS", 0.2)
        with pytest.raises(
            BudgetlabError, match=rf"(?s)held by .*PID {client.pid}.*budgetlab export"
        ):
            designed.design("bernoulli")
        monkeypatch.setattr(connections, "LOCK_WAIT_SECONDS", 60)
        client.stdin.write(b"\n")
        client.stdin.flush()
        designed.design("bernoulli")
    with duckdb.connect(tmp_path / "snapshot.duckdb") as snapshot:
        designed.design("paper")
        assert snapshot.sql("SELECT design FROM designs").fetchall() == [("optimal",)]


def test_a_command_does_not_commit_over_another_ones_change(designed, monkeypatch):
    def be_overtaken_and_commit(work, commit=Work.commit):
        designed.load(**opening_example(), replace=True)
        commit(work)

    monkeypatch.setattr(Work, "commit", be_overtaken_and_commit)
    with pytest.raises(BudgetlabError, match="Another command changed"):
        designed.design("paper")
    assert column(designed, "SELECT count(*) FROM _store.design_cells") == [0]


@pytest.mark.parametrize(
    "sql",
    [
        "DROP VIEW buyers",
        "SELECT 1; DELETE FROM _store.buyers",
        "COPY buyers TO '{folder}/out.csv'",
        "ATTACH '{folder}/out.db'",
        "SET enable_external_access = true",
        "FROM read_text('{folder}/private.csv')",
        "FROM '{folder}/private.csv'",
        "FROM glob('{folder}/*')",
        "FROM enable_logging(storage = 'file', storage_path = '{folder}/out.csv')",
        "FROM enable_profiling(format = 'json', save_location = '{folder}/out.json')",
        "FROM query('DROP VIEW buyers')",
        "SELECT $1",
        "SELEKT",
        "SELECT 'x'::INTEGER",
        "",
    ],
)
def test_a_query_can_neither_write_nor_read_other_files(experiment, tmp_path, sql):
    experiment.load(**opening_example())
    (tmp_path / "private.csv").write_text("a\n1\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(BudgetlabError, match="The query"):
        experiment.query(sql.format(folder=tmp_path))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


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
