"""`budgetlab simulate`"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from budgetlab.cli import options
from budgetlab.cli.console import next_step, show

if TYPE_CHECKING:
    from budgetlab import Experiment


@click.command()
@options.on_experiment
@click.option(
    "--design", "designs", metavar="NAME", multiple=True, help="One or more; by default the latest."
)
@click.option("--trials", default=2000, show_default=True)
@click.option("--seed", default=0, show_default=True)
@options.alpha
@options.throttle
@options.scheduler
def simulate(experiment: Experiment, as_json: bool, **given: Any) -> None:
    """Repeat the experiment many times, and diagnose each estimator.

    \b
    budgetlab simulate ads.duckdb --design optimal --design bernoulli --trials 4000
    """
    show(
        experiment.simulate(**given),
        as_json,
        next_step(experiment, "assign", "--out", "assignment.csv"),
    )
