"""`budgetlab generate`"""

from typing import Any

import click

import budgetlab
from budgetlab.cli import options
from budgetlab.cli.console import next_step, show


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--items", type=int, required=True)
@click.option("--buyers", type=int, required=True)
@click.option(
    "--budget-rate", default=1.0, show_default=True, help="A budget over the larger policy's spend."
)
@click.option(
    "--consistency",
    default=0.0,
    show_default=True,
    help="The share of items on which policies agree.",
)
@click.option(
    "--spread", default=0.25, show_default=True, help="The spread of log cost and log utility."
)
@click.option(
    "--lift", default=2.0, show_default=True, help="Multiplies treatment's utility; 1 is no effect."
)
@click.option(
    "--predictable",
    default=0.0,
    show_default=True,
    help="The share of that variance that predictions know.",
)
@click.option("--seed", default=0, show_default=True)
@options.as_json
def generate(folder: str, as_json: bool, **given: Any) -> None:
    """Write a market as the paper draws them: buyers.csv, candidates.csv and outcomes.csv.

    \b
    budgetlab generate market --items 3000 --buyers 10 --predictable 0.5
    """
    written = budgetlab.generate(folder, **given)
    files = [word for path in written.paths for word in (f"--{path.stem}", str(path))]
    show(written, as_json, next_step(budgetlab.Experiment("market.duckdb"), "load", *files))
