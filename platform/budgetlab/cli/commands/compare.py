"""`budgetlab compare`"""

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
@click.option("--trials", default=1000, show_default=True)
@click.option("--seed", default=0, show_default=True)
def compare(experiment: Experiment, as_json: bool, **given: Any) -> None:
    """Simulate the shared-budget and budget-split tests beside a design.

    Both policies must have been loaded as rules, with --control-score and --treatment-score.

    \b
    budgetlab compare ads.duckdb --design optimal --trials 2000
    """
    following = next_step(experiment, "assign", "--out", "assignment.csv")
    show(experiment.compare(**given), as_json, following)
