"""`budgetlab generate`"""

from typing import Any

import click

import budgetlab
from budgetlab.cli import options
from budgetlab.cli.console import next_step, show

# Options of `load` for a generated log of bids: does pacing help a second-price auction?
PACING_TEST = {
    "budget_period": "day",
    "control_score": "bid",
    "control_price": "second",
    "treatment_score": "bid",
    "treatment_price": "second",
    "treatment_pacing": "adaptive",
}


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--items", type=int, required=True)
@click.option("--buyers", type=int, required=True)
@click.option(
    "--budget-rate",
    default=1.0,
    show_default=True,
    help="A budget over the larger policy's spend. With --days, it multiplies every budget.",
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
@click.option(
    "--days", type=int, help="Write a log of bids over this many days instead, with daily budgets."
)
@click.option("--seed", default=0, show_default=True)
@options.as_json
def generate(folder: str, as_json: bool, **given: Any) -> None:
    """Write a market as the paper draws them: buyers.csv, candidates.csv and outcomes.csv.

    With --days, the candidates are bids for `load` to replay, and items.csv has their times.

    \b
    budgetlab generate market --items 3000 --buyers 10 --predictable 0.5
    budgetlab generate auctions --items 28000 --buyers 40 --days 7
    """
    written = budgetlab.generate(folder, **given)
    files = [word for path in written.paths for word in (f"--{path.stem}", str(path))]
    if given["days"] is not None:
        for name, value in PACING_TEST.items():
            files += [f"--{name.replace('_', '-')}", value]
    show(written, as_json, next_step(budgetlab.Experiment("market.duckdb"), "load", *files))
