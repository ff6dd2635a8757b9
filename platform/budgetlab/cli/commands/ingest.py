"""`budgetlab ingest`"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from budgetlab.cli import options
from budgetlab.cli.console import next_step, show

if TYPE_CHECKING:
    from budgetlab import Experiment


@click.command()
@options.on_experiment
@click.argument("logs", metavar="[LOG]...", nargs=-1)
@click.option("--simulated", is_flag=True, help="Observe the stored outcomes in place of a log.")
@click.option(
    "--run", metavar="NAME", help="By default the latest; a new name for a log from elsewhere."
)
@click.option(
    "--missing",
    type=click.Choice(["zero", "refuse"]),
    help="For served items with no row. The run remembers it.",
)
@click.option(
    "--repeats",
    type=click.Choice(["sum", "refuse"]),
    default="refuse",
    help="For several rows of one item.",
)
@options.reading
@options.scheduler
def ingest(experiment: Experiment, as_json: bool, logs: tuple[str, ...], **given: Any) -> None:
    """Add a log, or pieces of one, to a run.

    \b
    budgetlab ingest ads.duckdb monday.csv tuesday.csv --repeats sum
    """
    ingested = experiment.ingest(logs or None, **given)
    show(ingested, as_json, next_step(experiment, "estimate", "--run", ingested.run))
