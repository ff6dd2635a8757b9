import os
import random
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from hypothesis import settings

import budgetlab
from budgetlab.cli import main
from budgetlab.live import allocator
from budgetlab.steps import assign
from markets import generated_tables

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    """A draw that is given no seed is the same in every run of the tests, in fixtures too."""
    assign.secrets = allocator.secrets = SimpleNamespace(randbits=random.Random(0).getrandbits)


pytest_runtest_call = pytest_runtest_setup


@pytest.fixture
def shared():
    """The folder of public markets, which is no part of the project."""
    folder = os.environ.get("BUDGETLAB_MARKETS")
    if not folder:
        pytest.skip("set BUDGETLAB_MARKETS to the folder of public markets")
    return Path(folder).resolve()


@pytest.fixture
def needs():
    """Skip without an outside program, except in CI, which must have it."""

    def found(path, what):
        if not path:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")
        return path

    return found


@pytest.fixture
def experiment(tmp_path):
    return budgetlab.Experiment(tmp_path / "test.duckdb")


@pytest.fixture
def designed(experiment):
    experiment.load(**generated_tables(items=400, buyers=6, predictable=0.5, consistency=0.2))
    experiment.design()
    return experiment


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in the test's folder, and check its exit code. A traceback is a failure."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0, stdin=None):
        result = CliRunner().invoke(main, [*map(str, arguments)], stdin, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run
