"""A command imports only what it uses."""

import subprocess
import sys

import pytest

from budgetlab import Experiment
from budgetlab.store.outputs import write_file
from markets import generated_tables, served_log

SLOW = {"alembic", "sqlalchemy", "numba", "pandas", "matplotlib", "cvxpy"}
REPORTING = """
import atexit, sys
from budgetlab.cli import main
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
main()
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("imports")
    experiment = Experiment(folder / "db")
    experiment.load(**generated_tables(items=400, buyers=4))
    experiment.design("bernoulli")
    experiment.assign(seed=1)
    log = served_log(experiment)
    experiment.ingest(log[:200])
    write_file(folder / "log.csv", "log.csv", [log[200:]])
    return folder


@pytest.mark.parametrize(
    ("words", "unused"),
    [
        (["status", "db"], {"numpy", "pyarrow", "scipy"}),
        (["query", "db", "FROM items", "--format", "csv"], {"numpy", "scipy"}),
        (["export", "db", "--out", "tables"], {"numpy", "scipy"}),
        (["ingest", "db", "log.csv"], set()),
        (["estimate", "db"], set()),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_command_leaves_out_the_slow_libraries(folder, words, unused):
    command = [sys.executable, "-c", REPORTING, *words]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    loaded = {*done.stderr.splitlines()[-1].split()}
    assert "duckdb" in loaded
    assert loaded & (SLOW | unused) == set()
