"""`budgetlab design`"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from budgetlab.cli import options
from budgetlab.cli.console import next_step, show
from budgetlab.names import METHODS, SOLVERS

if TYPE_CHECKING:
    from budgetlab import Experiment


@click.command()
@options.on_experiment
@click.option("--method", type=click.Choice(METHODS), default="optimal", show_default=True)
@click.option("--name", metavar="NAME", help="The design's name; by default its method's.")
@click.option("--solver", type=click.Choice(SOLVERS), default="dual", show_default=True)
@click.option("--rho", default=0.25, show_default=True, help="How far predictions may be off.")
@click.option(
    "--floor", default=0.2, show_default=True, help="The least probability, over Bernoulli's."
)
@click.option("--treatment-share", default=0.5, show_default=True, help="For bernoulli.")
@click.option(
    "--exposure",
    type=float,
    metavar="R",
    help="Ramp: take at most this share of each item away from control, such as 0.1.",
)
@click.option(
    "--prices-from", metavar="NAME", help="For paced: start from this experiment's optimal design."
)
@click.option("--prices-db", metavar="DB", help="The file of that experiment, if it is another.")
@click.option("--expected-items", type=int, help="For paced: pace for this many; by default all.")
@options.scheduler
def design(
    experiment: Experiment,
    as_json: bool,
    prices_from: str | None,
    prices_db: str | None,
    **given: Any,
) -> None:
    """Solve a design: a probability for every candidate.

    \b
    budgetlab design ads.duckdb --method optimal
    budgetlab design ads.duckdb --exposure 0.1 --name ramp
    """
    earlier = type(experiment)(prices_db or experiment.path, prices_from or "default")
    prices = earlier.prices() if prices_from or prices_db else None
    show(
        experiment.design(prices=prices, **given),
        as_json,
        next_step(experiment, "assign", "--out", "assignment.csv"),
    )
