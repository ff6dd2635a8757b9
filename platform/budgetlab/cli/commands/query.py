"""`budgetlab query`"""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

import click

from budgetlab.cli import options
from budgetlab.cli.console import show

if TYPE_CHECKING:
    from budgetlab import Experiment


@click.command()
@options.on_experiment
@click.argument("sql")
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    show_default=True,
)
def query(experiment: Experiment, as_json: bool, sql: str, form: str) -> None:
    """Run one SELECT, or - to read it from standard input. With -e, it sees only that experiment.

    \b
    budgetlab query ads.duckdb "SELECT estimator, effect FROM estimates" --format csv
    """
    text = sys.stdin.read() if sql == "-" else sql
    rows = experiment.query(text, all_experiments=not options.was_given("experiment_name"))
    if form == "csv" and not as_json:
        from budgetlab.store.outputs import write_csv

        write_csv(sys.stdout.buffer, [rows.to_arrow()], for_people=True)
    else:
        show(rows, as_json or form == "json")
