"""Commands that look into a database, copy it or upgrade it."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import click

from budgetlab.cli import options
from budgetlab.cli.console import next_step, show
from budgetlab.names import EXPORT_FORMATS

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


@click.command()
@options.on_experiment
def status(experiment: Experiment, as_json: bool) -> None:
    """List the experiments, or with -e just one, and their designs and runs.

    \b
    budgetlab status ads.duckdb
    """
    found = experiment.status(all_experiments=not options.was_given("experiment_name"))
    mine = [each for each in found.experiments if each.experiment == experiment.name]
    show(found, as_json, next_step(experiment, *mine[0].next_command.split()) if mine else None)


@click.command()
@options.on_experiment
@click.option(
    "--out", metavar="PATH", required=True, help="A folder, or a file that ends in .duckdb."
)
@click.option(
    "--format",
    type=click.Choice(EXPORT_FORMATS),
    help="By default parquet, or duckdb by the ending.",
)
@click.option("--table", "tables", metavar="NAME", multiple=True, help="Only these public tables.")
@click.option("--replace", is_flag=True, help="Replace an earlier snapshot.")
def export(experiment: Experiment, as_json: bool, **given: Any) -> None:
    """Write an experiment's tables, or a snapshot of the whole file that others can keep open.

    \b
    budgetlab export ads.duckdb --out snapshot.duckdb
    """
    show(experiment.export(**given), as_json)


@click.command()
@options.on_experiment
def migrate(experiment: Experiment, as_json: bool) -> None:
    """Upgrade an older file, after a backup. Other commands do so when they must.

    \b
    budgetlab migrate ads.duckdb
    """
    show(experiment.migrate(), as_json, next_step(experiment, "status"))
