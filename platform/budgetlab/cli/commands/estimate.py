"""`budgetlab estimate`"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from budgetlab.cli import options
from budgetlab.cli.console import next_step, show

if TYPE_CHECKING:
    from budgetlab import Experiment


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
