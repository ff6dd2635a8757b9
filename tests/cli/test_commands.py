import dataclasses
import json
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

import budgetlab
from budgetlab import formatting
from budgetlab.steps import reproduce as reproducing
from markets import opening_example


def test_every_command_takes_an_experiment_and_prints_json(cli, tmp_path):
    cli("generate", "m", "--items", 200, "--buyers", 4)
    candidates = (tmp_path / "m" / "candidates.csv").read_text()
    commands = [
        "load --buyers m/buyers.csv --candidates - --outcomes m/outcomes.csv",
        "design",
        "design --method paced --prices-from it's",
        "plan",
        "simulate --trials 20 --design optimal --design paced",
        "assign --design optimal --out served.parquet",
        "ingest --simulated",
        "estimate",
        "report --out report.html",
        'query FROM"estimates"',
        "status",
        "export --out tables",
        "migrate",
    ]
    found = {}
    for name, *words in map(str.split, commands):
        found[name] = json.loads(
            cli(name, "a b'.duckdb", *words, "-e", "it's", "--json", stdin=candidates).stdout
        )
    assert found["query"][0]["effect"] == found["estimate"]["estimates"][0]["effect"]
    assert found["status"]["experiments"][0]["runs"][0]["seed"] == found["assign"]["seed"]
    assert duckdb.sql("SELECT count(*) FROM 'served.parquet'").fetchall() == [
        (found["assign"]["served"],)
    ]
    assert duckdb.sql("SELECT count(*) FROM 'tables/estimates.parquet'").fetchall() == [(5,)]
    assert (
        "Next: budgetlab assign"
        in cli("design", "a b'.duckdb", "-e", "it's", "--name", "again").stdout
    )


@pytest.mark.parametrize(
    "words",
    [
        "design db --method best",
        "design db --rho -1",
        "design db --floor nan",
        "design db --method bernoulli --solver cvxpy",
        "design db --treatment-share 0.3",
        "assign db --seed -1",
        "simulate db --trials 0",
        "plan db --power 1",
        "estimate db --alpha 0",
        "estimate db --ratio oops",
        "ingest db",
        "ingest db log.csv --simulated",
        "load new --buyers b.csv",
        "load new --buyers - --candidates -",
        "load new --buyers b --candidates c --encoding nonsense",
        "generate m --items 0 --buyers 1",
        "export db --out x --table secrets",
        "stream log",
        "query db \udcff",
        "reproduce study --trials 1",
    ],
)
def test_bad_usage_exits_with_2_and_writes_nothing(cli, tmp_path, words):
    budgetlab.Experiment("db").load(**opening_example())
    assert "Error: " in cli(*words.split(), code=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["db"]


def test_a_step_out_of_order_names_the_one_that_is_missing(cli):
    budgetlab.Experiment("db").load(**opening_example())
    assert "`budgetlab design`" in cli("assign", "db", code=1).stderr
    assert 'It has: "default"' in cli("design", "db", "-e", "other", code=1).stderr
    cli("design", "db")
    assert "`budgetlab assign`" in cli("estimate", "db", code=1).stderr
    cli("assign", "db")
    assert "`budgetlab ingest`" in cli("estimate", "db", code=1).stderr
    assert "--outcomes" in cli("ingest", "db", "--simulated", code=1).stderr


def test_query_formats(cli):
    budgetlab.Experiment("db").load(**opening_example())
    sql = (
        "SELECT 'a\x1b[2J' AS t, 1 AS n, 2 AS n, 'nan'::DOUBLE AS x, sum(3) AS h, 0.5 AS d, DATE "
        "'2026-01-02' AS day, map {'k': [1]} AS m, TIMESTAMPTZ '2026-01-02 03:00:00+01' AS z"
    )
    expected = {
        "t": "a\x1b[2J",
        "n": 1,
        "n_1": 2,
        "x": None,
        "h": 3,
        "d": 0.5,
        "day": "2026-01-02",
        "m": {"k": [1]},
        "z": "2026-01-02T02:00:00+00:00",
    }
    assert json.loads(cli("query", "db", sql, "--format", "json").stdout) == [expected]
    assert "a\\x1b[2J" in cli("query", "db", sql).stdout
    assert cli("query", "db", sql, "--format", "csv").stdout.startswith("t,n,n_1,x,h,d,day,m,z\n")
    odd = "SELECT NULL, 'a'::BLOB, INTERVAL 1 DAY, uuid(), 'x'::ENUM('x'), TIME '01:00'"
    assert len(cli("query", "db", odd, "--format", "csv").stdout.splitlines()) == 2
    assert "VARCHAR" in cli("query", "db", "SELECT 'infinity'::DATE", code=1).stderr
    assert cli("query", "db", "FROM runs", "--json").stdout == "[]\n"


def test_results_are_immutable_and_become_frames(designed):
    results = [
        designed.design(name="<b>"),
        designed.plan(),
        designed.simulate(trials=10),
        designed.assign(),
        designed.ingest(simulated=True),
    ]
    results += [designed.estimate(), designed.query("FROM designs"), designed.status()]
    for result in results:
        assert len(result.to_pandas()) == len(result.to_polars()) == len(result.to_arrow()) > 0
        assert str(result) in repr(result)
        assert "<b>" not in result._repr_html_()
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.warnings = ()
    assert results[5].to_pandas()["estimator"].tolist() == [
        "assisted",
        "ht",
        "hajek",
        "plugin",
        "hajek-plugin",
    ]


def test_numbers_are_rounded_to_their_precision():
    assert formatting.number(4471820.62, error=41_000, signed=True) == "+4,472,000"
    assert formatting.number(-0.012345, error=0.0021) == "-0.0123"
    assert formatting.number(-0.0001, error=3, signed=True) == "0.0"
    assert [formatting.number(value) for value in (0, 2.5, 1234567.8, 3.21e-9, None)] == [
        "0",
        "2.5",
        "1,234,568",
        "3.210e-09",
        "–",
    ]
    assert [formatting.p_value(value) for value in (1e-300, 0.0123, 0.0496)] == [
        "< 0.0001",
        "0.012",
        "0.0496",
    ]


def test_help_imports_nothing_heavy():
    script = (
        "import sys, budgetlab.cli; print({'numpy', 'duckdb', 'pyarrow', 'rich'} & {*sys.modules})"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
        == "set()\n"
    )


def test_progress_shows_on_a_terminal_only(designed):
    command = [sys.executable, "-m", "budgetlab", "simulate", designed.path, "--trials", "20000"]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    screen, terminal = pty.openpty()
    subprocess.run(
        command,
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        check=True,
        env=os.environ | {"TERM": "xterm"},
    )
    assert b"Simulating optimal" in os.read(screen, 1 << 16)


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    package = shutil.copytree(
        Path(budgetlab.__file__).parent,
        tmp_path / "budgetlab",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (package / "allocation" / "__pycache__").touch()  # A file in the way stops even root.
    script = (
        "import numpy as np, budgetlab.allocation.draw as d; "
        "print(d.__file__, d.draw(np.array([0, 1]), np.ones(1), np.zeros(1)))"
    )
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), os.devnull)
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=nowhere, capture_output=True, text=True
    )
    assert done.stdout == f"{package}/allocation/draw.py [ True]\n", done.stderr


def test_the_demo_can_be_repeated_but_replaces_no_real_data(cli, tmp_path):
    assert cli("demo").stdout == cli("demo").stdout
    cli("generate", "m", "--items", 9, "--buyers", 2)
    cli(
        "load",
        "demo/demo.duckdb",
        "--buyers",
        "m/buyers.csv",
        "--candidates",
        "m/candidates.csv",
        "--replace",
    )
    assert "left untouched" in cli("demo", code=1).stderr


def test_the_study_resumes_and_shows_the_papers_trends(tmp_path, monkeypatch):
    ran, run_cell = [], reproducing.run_cell

    def interrupted(size, cell):
        ran.append(cell)
        if len(ran) == 30:
            raise KeyboardInterrupt
        return run_cell(size, cell)

    monkeypatch.setattr(reproducing, "run_cell", interrupted)
    monkeypatch.setattr(reproducing, "_SAVE_EVERY_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        budgetlab.reproduce(tmp_path, instances=2, trials=2000)
    page, database = budgetlab.reproduce(tmp_path, instances=2, trials=2000).paths
    assert len(ran) < len({*ran}) + 10
    assert page.read_text().count("<svg") == 10
    with duckdb.connect(database) as client:
        assert client.sql(
            "SELECT count(*) = count(DISTINCT (study, point, instance, design, estimator)) FROM "
            "study_results"
        ).fetchall() == [(True,)]
        for study, low, high in (
            ("supply", "items = 20", "items = 300"),
            ("budget", "budget_rate = 1", "budget_rate = 1.9"),
            (
                "consistency",
                "consistency = 0 AND budget_rate = 1",
                "consistency = 0.8 AND budget_rate = 1",
            ),
        ):
            bias = (
                "SELECT abs(avg(bias / items)) FROM study_results WHERE design = 'paper' AND "
                "estimator = 'plugin'"
            )
            first, last = (
                client.sql(f"{bias} AND study = '{study}' AND {where}").fetchall()
                for where in (low, high)
            )
            assert first > last
