"""`budgetlab plan`"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from budgetlab.cli import options
from budgetlab.cli.console import next_step, show

if TYPE_CHECKING:
    from budgetlab import Experiment


@click.command()
@options.on_experiment
@options.design
@click.option("--effect", type=float, help="The effect to find; by default the predicted one.")
@click.option("--power", default=0.8, show_default=True, help="The power to aim for.")
@options.alpha
@options.throttle
@options.scheduler
def plan(experiment: Experiment, as_json: bool, **given: Any) -> None:
    """Say what a design can detect, and what it costs.

    \b
    budgetlab plan ads.duckdb --effect 250
    """
    found = experiment.plan(**given)
    show(found, as_json, next_step(experiment, "simulate", "--design", found.design))
