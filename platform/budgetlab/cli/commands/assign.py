"""`budgetlab assign`"""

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
@click.option("--run", metavar="NAME", help="The new run's name; or an old one, to write it again.")
@click.option("--seed", type=int, help="By default one is chosen, and stored.")
@options.throttle
@click.option(
    "--out",
    metavar="F",
    help="Write item_id, buyer_id (and cost, with two prices) to serve, as CSV or .parquet.",
)
@options.scheduler
def assign(experiment: Experiment, as_json: bool, **given: Any) -> None:
    """Draw who receives each item, within every budget.

    \b
    budgetlab assign ads.duckdb --seed 7 --out assignment.csv
    """
    assigned = experiment.assign(**given)
    show(assigned, as_json, next_step(experiment, "ingest", "LOG", "--run", assigned.run))
