"""`budgetlab load`"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from budgetlab.cli import options
from budgetlab.cli.console import next_step, show

if TYPE_CHECKING:
    from budgetlab import Experiment


def _input(name: str, about: str) -> Callable[[options.Command], options.Command]:
    return click.option(
        f"--{name}",
        metavar="F",
        multiple=True,
        callback=lambda _, __, files: (files[0] if len(files) == 1 else files) if files else None,
        help=about,
    )


@click.command()
@options.on_experiment
@_input("buyers", "buyer_id, budget, and perhaps max_items and segments.")
@_input("candidates", "item_id, buyer_id, cost, control, treatment, and perhaps mean and sd.")
@_input("items", "item_id, and perhaps arrival and segments.")
@_input("outcomes", "item_id, buyer_id, utility: for simulations and replays.")
@click.option("--control-score", metavar="SQL", help="Replay control from this score.")
@click.option("--treatment-score", metavar="SQL", help="Replay treatment from this score.")
@click.option(
    "--decisions", metavar="LOG", help="Load the log of `stream` as a market and its run."
)
@click.option(
    "--parts", is_flag=True, help="Keep each candidates file as a Parquet part beside DB."
)
@click.option("--replace", is_flag=True, help="Replace the experiment, with its designs and runs.")
@options.reading
@options.scheduler
def load(experiment: Experiment, as_json: bool, **given: Any) -> None:
    """Load a market. Each F is a file, a glob, a folder, or - for standard input.

    \b
    budgetlab load ads.duckdb --buyers buyers.csv --candidates 'candidates/*.parquet'
    """
    loaded = experiment.load(**given)
    show(
        loaded,
        as_json,
        next_step(experiment, "ingest", "LOG") if loaded.run else next_step(experiment, "design"),
    )
