"""The timed benchmarks are not run by the suite, so this keeps them from going stale."""

import re
from importlib import import_module

import numpy as np
import pytest

from benchmarks import trials
from benchmarks.__main__ import PAGE, SUBJECTS
from budgetlab.simulation.diagnosis import diagnose


def test_every_table_of_the_page_has_a_benchmark_that_imports():
    marked = re.findall(r"<!-- (?!end)(\w+) -->", PAGE.read_text(encoding="utf-8"))
    assert marked
    assert {*marked} <= {*SUBJECTS}
    for subject in marked:
        assert callable(import_module(f"benchmarks.{subject}").table)


def test_the_trials_peer_gives_the_kernels_standard_error():
    case = trials._case()
    peer = trials._numpy_batch(case, np.random.default_rng(0)).std_error[0].mean()
    assert diagnose(case, 500, 0)["assisted"].mean_std_error == pytest.approx(peer, rel=0.02)
