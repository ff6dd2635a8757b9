"""Commands for before the experiment runs."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from budgetlab.cli import options
from budgetlab.cli.console import next_step, show
from budgetlab.names import METHODS, SOLVERS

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
    """
    earlier = type(experiment)(prices_db or experiment.path, prices_from or "default")
    prices = earlier.prices() if prices_from or prices_db else None
    show(
        experiment.design(prices=prices, **given),
        as_json,
        next_step(experiment, "assign", "--out", "assignment.csv"),
    )


@click.command()
@options.on_experiment
@options.design
@click.option("--effect", type=float, help="The effect to find; by default the predicted one.")
@click.option("--power", default=0.8, show_default=True, help="The power to aim for.")
@options.alpha
@options.throttle
@options.scheduler
def plan(experiment: Experiment, as_json: bool, **given: Any) -> None:
    """Say what a design can detect, and what it costs.

    \b
    budgetlab plan ads.duckdb --effect 250
    """
    found = experiment.plan(**given)
    show(found, as_json, next_step(experiment, "simulate", "--design", found.design))


@click.command()
@options.on_experiment
@click.option(
    "--design", "designs", metavar="NAME", multiple=True, help="One or more; by default the latest."
)
@click.option("--trials", default=2000, show_default=True)
@click.option("--seed", default=0, show_default=True)
@options.alpha
@options.throttle
@options.scheduler
def simulate(experiment: Experiment, as_json: bool, **given: Any) -> None:
    """Repeat the experiment many times, and diagnose each estimator.

    \b
    budgetlab simulate ads.duckdb --design optimal --design bernoulli --trials 4000
    """
    show(
        experiment.simulate(**given),
        as_json,
        next_step(experiment, "assign", "--out", "assignment.csv"),
    )


@click.command()
@options.on_experiment
@options.design
@click.option("--run", metavar="NAME", help="The new run's name; or an old one, to write it again.")
@click.option("--seed", type=int, help="By default one is chosen, and stored.")
@options.throttle
@click.option("--out", metavar="F", help="Write item_id, buyer_id to serve, as CSV or .parquet.")
@options.scheduler
def assign(experiment: Experiment, as_json: bool, **given: Any) -> None:
    """Draw who receives each item, within every budget.

    \b
    budgetlab assign ads.duckdb --seed 7 --out assignment.csv
    """
    assigned = experiment.assign(**given)
    show(assigned, as_json, next_step(experiment, "ingest", "LOG", "--run", assigned.run))
