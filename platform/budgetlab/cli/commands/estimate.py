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
    "--by",
    metavar="SEGMENT",
    multiple=True,
    help="An item or buyer column, buyer_id, or hour, day, week or period.",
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
@click.option(
    "--lower-is-better", metavar="METRIC", multiple=True, help="Count a fall in it as better."
)
@click.option(
    "--guardrail",
    "guardrails",
    metavar="RULE",
    multiple=True,
    help="What must hold to ship, as in 'clicks >= -2%'. Without %, it bounds the effect.",
)
@click.option(
    "--cap",
    "caps",
    metavar="METRIC=CAP",
    multiple=True,
    callback=options.pairs,
    help="Cap each item's value, as in revenue=500 or revenue=99.9%.",
)
@options.alpha
@click.option(
    "--so-far", is_flag=True, help="Monitor a run: intervals that hold however often you look."
)
@click.option("--details", is_flag=True, help="Print the other estimators and the sequence too.")
@click.option("--strict", is_flag=True, help="Exit with 1 if the verdict is withheld.")
@options.scheduler
def estimate(
    experiment: Experiment, as_json: bool, details: bool, strict: bool, **given: Any
) -> None:
    """Estimate the effect, and decide: ship, reject or wait.

    \b
    budgetlab estimate ads.duckdb --metric revenue --guardrail 'clicks >= -2%' --by day
    """
    analysis = experiment.estimate(**given)
    show(
        analysis.in_detail() if details else analysis,
        as_json,
        next_step(experiment, "report", "--run", analysis.run, "--out", "report.html"),
    )
    if strict and analysis.verdict == "withheld":
        failed = any(check.status == "failed" for check in analysis.checks)
        why = "A health check failed" if failed else "The headline metric lacks values"
        raise click.ClickException(f"{why}, so there is no verdict.")
