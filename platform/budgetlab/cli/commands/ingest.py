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
@click.option("--events", is_flag=True, help="The files have rows only where something happened.")
@click.option("--count", metavar="METRIC", help="Make the number of rows a metric.")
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
@click.option(
    "--overlap",
    type=click.Choice(["once", "add", "refuse"]),
    default="refuse",
    help="For an event with no event_id that is identical to one in another file.",
)
@options.reading
@options.scheduler
def ingest(experiment: Experiment, as_json: bool, logs: tuple[str, ...], **given: Any) -> None:
    """Add a feed of the log, or pieces of one, to a run.

    \b
    budgetlab ingest ads.duckdb 'impressions-*.csv'
    budgetlab ingest ads.duckdb 'clicks-*.csv' --events --count clicks
    """
    ingested = experiment.ingest(logs or None, **given)
    show(ingested, as_json, next_step(experiment, "estimate", "--run", ingested.run))
