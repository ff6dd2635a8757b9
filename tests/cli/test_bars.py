"""Long steps show on a terminal, and quick ones do not."""

import io
import sys
import time

import pytest

from budgetlab.cli import bars
from budgetlab.progress import listener, stage


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("long", [False, True])
def test_a_single_step_shows_once_the_command_has_taken_a_while(monkeypatch, long):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(bars, "QUIET_SECONDS", 0 if long else 600)
    deadline = time.monotonic() + 60
    with bars.progress_bars(), stage("Reading [log].csv"):
        while long and "Reading" not in terminal.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
    assert ("Reading [log].csv" in terminal.getvalue()) == long


def test_the_steps_on_a_market_in_one_database_report_progress(designed):
    labels = set()
    token = listener.set(lambda label, *_: labels.add(label))
    try:
        designed.assign()
    finally:
        listener.reset(token)
    assert {"Drawing", "Storing"} <= labels
