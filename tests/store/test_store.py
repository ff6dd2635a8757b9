"""Files that are old, new, foreign, damaged, or held by others."""

import shutil
import sqlite3
import subprocess
import sys

import duckdb
import pytest

from budgetlab import BudgetlabError, Experiment
from budgetlab.execution.work import Work
from budgetlab.store import connections, migrating
from markets import column, opening_example, served_log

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
