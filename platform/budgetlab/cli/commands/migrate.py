"""`budgetlab migrate`"""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from budgetlab.cli import options
from budgetlab.cli.console import next_step, show

if TYPE_CHECKING:
    from budgetlab import Experiment


@click.command()
@options.on_experiment
def migrate(experiment: Experiment, as_json: bool) -> None:
    """Upgrade an older file, after a backup. Other commands do so when they must.

    \b
    budgetlab migrate ads.duckdb
    """
    show(experiment.migrate(), as_json, next_step(experiment, "status"))
