"""`budgetlab report`"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from budgetlab.cli import options
from budgetlab.cli.console import next_step, show

if TYPE_CHECKING:
    from budgetlab import Experiment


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
