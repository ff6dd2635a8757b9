"""A market in parts shows the rows of the same market in one database, by every way in."""

import shutil

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from budgetlab import BudgetlabError, Experiment
from budgetlab.recording import runs
from budgetlab.steps.export import tables as exporting
from budgetlab.store.database import Database
from budgetlab.store.queries import Query
from budgetlab.store.views import Views
from markets import column, generated_tables, opening_example, served_log

TABLES = generated_tables(items=300, buyers=8, predictable=0.9, spread=1, consistency=0.1)
IDS = TABLES["candidates"]["item_id"].unique()
TABLES["items"] = pa.table({"item_id": IDS, "device": ["a", "b", "c"] * 100})


def rows(table):
    """In one order, and to the digits that do not depend on how sums were split."""

    def rounded(value):
        return float(f"{value:.6g}") if isinstance(value, float) else value

    return sorted(repr([*map(rounded, row.values())]) for row in table.to_pylist())


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("it's [odd]")
    split = {name: folder / name for name in ("candidates", "items", "outcomes")}
    for name, path in split.items():
        path.mkdir()
        for k, ids in enumerate([IDS[:20], IDS[20:180], IDS[180:]]):
            own = TABLES[name].filter(pc.is_in(TABLES[name]["item_id"], ids))
            pq.write_table(own, path / f"{k}.parquet")
    whole, parts = Experiment(folder / "whole.duckdb"), Experiment(folder / "parts.duckdb")
    whole.load(**TABLES)
    parts.load(TABLES["buyers"], **split, parts=True)
    for each in (whole, parts):
        Experiment(each.path, "other").load(**opening_example())
        each.design("bernoulli")
        each.assign(seed=1)
        each.ingest(served_log(each, "utility, cost AS paid").sort_by("item_id"))
        each.design("closed-form")
        each.assign(seed=2, throttle="skip")
        each.ingest(simulated=True)
    return whole, parts


@pytest.fixture(scope="module")
def expected(pair):
    with Database(pair[0].path).read() as session:
        views = Views(session)
        names = [name for name in views.public() if views.matrices(name)]
        found = {name: session.raw.execute(f"FROM {name}").to_arrow_table() for name in names}
    assert {"items", "candidates", "design_matrix", "assignments", "observations"} <= {*names}
    assert all(map(len, found.values()))
    return found


def test_query_shows_the_same_rows(pair, expected):
    for view, table in expected.items():
        shown = pair[1].query(f"FROM {view}").to_arrow()
        assert (shown.schema, rows(shown)) == (table.schema, rows(table)), view
    for name, count in (("default", 300), ("other", 4)):
        alone = Experiment(pair[1].path, name).query("FROM Items", all_experiments=False)
        assert len(alone) == count


def test_a_reports_queries_see_the_parts(pair):
    query = Query("catalog/export", slots={"view": "items", "experiment": "$experiment"})
    assert len(pair[1]._target.open().table(query)) == 300


@pytest.mark.parametrize("which", [0, 1])
def test_export_writes_the_same_rows_piece_by_piece(pair, expected, tmp_path, monkeypatch, which):
    monkeypatch.setattr(exporting, "ITEMS_AT_ONCE", 128)
    pair[which].export(tmp_path)
    for view, table in expected.items():
        own = table.filter(pc.field("experiment") == "default")
        assert rows(pq.read_table(tmp_path / f"{view}.parquet")) == rows(own), view


def test_a_snapshot_is_whole_and_work_can_go_on_in_it(pair, expected, tmp_path):
    (path,) = pair[1].export(tmp_path / "snapshot.duckdb").paths
    assert [*tmp_path.iterdir()] == [path]
    with duckdb.connect(path, read_only=True) as client:
        for view, table in expected.items():
            assert rows(client.execute(f"FROM {view}").to_arrow_table()) == rows(table), view
    for each, name in ((Experiment(path), "a.csv"), (pair[1], "b.csv")):
        each.assign(run="run-1", out=tmp_path / name)
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()


def test_a_plain_client_reads_the_parts_in_place_with_filters_pushed_down(pair, expected, tmp_path):
    (script,) = pair[1].export(tmp_path / "views.sql").paths
    with duckdb.connect(pair[1].path, read_only=True) as client:
        client.execute(script.read_text())
        for view, table in expected.items():
            assert rows(client.execute(f"FROM {view}").to_arrow_table()) == rows(table), view
        sql = "EXPLAIN (FORMAT json) SELECT item_id FROM candidates WHERE cost > 1.25"
        scans = client.execute(sql).fetchall()[0][1].split('"name": "')
    assert any(scan.startswith("READ_PARQUET") and "cost>1.25" in scan for scan in scans)


def test_a_query_reads_no_file_but_the_parts(pair):
    folder = next(pair[1].path.parent.glob("parts.duckdb.parts/*/items-*"))
    stray = shutil.copy(folder / "part-00000.parquet", folder / "stray.parquet")
    with pytest.raises(BudgetlabError, match="The query"):
        pair[1].query(f"""SELECT * FROM items, "{stray}" """)
    assert column(pair[1], "SELECT count(*) FROM items") == [304]


def test_missing_parts_are_an_error_only_where_they_are_read(pair, tmp_path):
    moved = Experiment(shutil.copy(pair[1].path, tmp_path / "moved.duckdb"))
    assert column(moved, "SELECT items FROM experiments ORDER BY 1") == [4, 300]
    for call in (
        lambda: moved.query("SELECT count(*) FROM items"),
        lambda: moved.query("FROM assignments WHERE run = 'run-1'"),
        lambda: moved.export(tmp_path / "tables"),
        lambda: moved.export(tmp_path / "snapshot.duckdb"),
    ):
        with pytest.raises(BudgetlabError, match=r"lacks part-00000\.parquet"):
            call()
    assert [*tmp_path.iterdir()] == [moved.path]


def copied(experiment, folder):
    shutil.copytree(f"{experiment.path}.parts", folder / "copy.duckdb.parts")
    return Experiment(shutil.copy(experiment.path, folder / "copy.duckdb"))


def test_a_users_own_views_see_the_parts(pair, tmp_path):
    copy = copied(pair[1], tmp_path)
    with duckdb.connect(copy.path) as client:
        client.execute("CREATE VIEW Mine AS SELECT count(*) AS n FROM (VALUES (1)), Assignments")
        client.execute("CREATE VIEW twice AS SELECT 2 * n FROM mine")
    assert column(copy, "FROM twice") == [1200]
    (script,) = copy.export(tmp_path / "views.sql").paths
    with duckdb.connect(copy.path, read_only=True) as client:
        assert client.execute(f"{script.read_text()} FROM twice").fetchall() == [(1200,)]


@pytest.mark.parametrize("lost", ["", "part-00001.parquet"])
def test_the_loss_of_one_runs_files_is_never_taken_for_no_rows(pair, tmp_path, lost):
    copy = copied(pair[1], tmp_path)
    key = copy._target.open().run("run-1").run_key
    (folder,) = tmp_path.glob(f"*.parts/*/draws-{key}")
    (folder / lost).rename(tmp_path / "lost")
    for call in (
        lambda: copy.query("FROM assignments"),
        lambda: copy.assign(run="run-1", out=tmp_path / "served.csv"),
        lambda: copy.export(tmp_path / "tables"),
        lambda: copy.export(tmp_path / "snapshot.duckdb"),
    ):
        with pytest.raises(BudgetlabError, match=f"draws-{key} lacks part-0000"):
            call()
    copy.drop(run="run-1")
    assert len(copy.query("FROM assignments")) == 300


@pytest.mark.parametrize("taken_back", [False, True])
@pytest.mark.parametrize("moment", ["solve_by_buyer", "keep_plan"])
def test_a_command_whose_parts_another_removes_is_refused(
    pair, tmp_path, monkeypatch, moment, taken_back
):
    copy, original = copied(pair[1], tmp_path), getattr(runs, moment)

    def overtake(*arguments):
        found = original(*arguments)
        copy.design("bernoulli", name="between")
        if taken_back:  # The keys are then as they were.
            copy.drop(design="between")
        return found

    monkeypatch.setattr(runs, moment, overtake)
    with pytest.raises(BudgetlabError, match=r"Another command|lacks"):
        copy.assign(seed=3)
    assert column(copy, "SELECT run FROM runs ORDER BY 1") == ["run-1", "run-2"]
