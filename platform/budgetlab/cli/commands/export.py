"""`budgetlab export`"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from budgetlab.cli import options
from budgetlab.cli.console import show
from budgetlab.names import EXPORT_FORMATS

if TYPE_CHECKING:
    from budgetlab import Experiment


@click.command()
@options.on_experiment
@click.option("--out", metavar="PATH", required=True, help="A folder, or a .duckdb or .sql file.")
@click.option(
    "--format",
    type=click.Choice(EXPORT_FORMATS),
    help="By default parquet, or duckdb or sql by the ending.",
)
@click.option("--table", "tables", metavar="NAME", multiple=True, help="Only these public tables.")
@click.option("--replace", is_flag=True, help="Replace an earlier snapshot.")
def export(experiment: Experiment, as_json: bool, **given: Any) -> None:
    """Write an experiment's tables, or a snapshot of the whole file that others can keep open.

    A .sql file lets a plain DuckDB client read a market in parts where it lies.

    \b
    budgetlab export ads.duckdb --out snapshot.duckdb
    """
    show(experiment.export(**given), as_json)
