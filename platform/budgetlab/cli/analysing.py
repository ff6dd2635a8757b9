"""Commands for once the log comes back."""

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


@click.command()
@options.on_experiment
@options.run
@click.option(
    "--by", metavar="SEGMENT", multiple=True, help="An item or buyer column, or buyer_id."
)
@click.option(
    "--metric",
    "metrics",
    metavar="NAME",
    multiple=True,
    help="Only these; the verdict is on the first.",
)
@click.option(
    "--utility", metavar="SUM", help="Define utility, as in 'revenue + 5 * conversions - cost'."
)
@click.option(
    "--ratio",
    "ratios",
    metavar="NAME=A/B",
    multiple=True,
    callback=options.pairs,
    help="Add a ratio, as in cpc=cost/clicks.",
)
@options.alpha
@click.option("--so-far", is_flag=True, help="Monitor a run that is still going.")
@click.option("--strict", is_flag=True, help="Exit with 1 if a health check failed.")
@options.scheduler
def estimate(experiment: Experiment, as_json: bool, strict: bool, **given: Any) -> None:
    """Estimate the effect, with its interval.

    \b
    budgetlab estimate ads.duckdb --by region --ratio cpc=cost/clicks
    """
    analysis = experiment.estimate(**given)
    show(
        analysis,
        as_json,
        next_step(experiment, "report", "--run", analysis.run, "--out", "report.html"),
    )
    if strict and analysis.verdict == "withheld":
        raise click.ClickException("A health check failed, so there is no verdict.")


@click.command()
@options.on_experiment
@click.option("--out", metavar="F.html", required=True, help="The file to write.")
@options.run
@click.option("--design", metavar="NAME", help="Report this design's plan in place of a run.")
@options.scheduler
def report(experiment: Experiment, as_json: bool, **given: Any) -> None:
    """Write the result, or before any log the plan, as one HTML file.

    \b
    budgetlab report ads.duckdb --out report.html
    """
    show(
        experiment.report(**given),
        as_json,
        f"open it in a browser, or {next_step(experiment, 'query', 'FROM estimates')}",
    )
