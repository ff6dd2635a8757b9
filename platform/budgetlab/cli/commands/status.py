"""`budgetlab status`"""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from budgetlab.cli import options
from budgetlab.cli.console import next_step, show

if TYPE_CHECKING:
    from budgetlab import Experiment


@click.command()
@options.on_experiment
def status(experiment: Experiment, as_json: bool) -> None:
    """List the experiments, or with -e just one, and their designs and runs.

    \b
    budgetlab status ads.duckdb
    """
    found = experiment.status(all_experiments=not options.was_given("experiment_name"))
    mine = [each for each in found.experiments if each.experiment == experiment.name]
    show(found, as_json, next_step(experiment, *mine[0].next_command.split()) if mine else None)
