"""`budgetlab load`"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from budgetlab.cli import options
from budgetlab.cli.console import next_step, show
from budgetlab.names import BUDGET_PERIODS, PACINGS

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


def _auction(policy: str) -> Callable[[options.Command], options.Command]:
    parts: list[tuple[str, dict[str, Any], str]] = [
        ("score", {"metavar": "SQL"}, f"Replay {policy} as an auction in which this is the bid."),
        (
            "price",
            {"metavar": "P"},
            "What the winner pays: first, second or SQL; by default the column cost.",
        ),
        ("weight", {"metavar": "SQL"}, "Rank the bids by bid times this, such as a quality score."),
        ("reserve", {"metavar": "SQL"}, "The least bid, and the least second price."),
        ("pacing", {"type": click.Choice(PACINGS)}, "How bids are lowered as a budget is spent."),
    ]

    def apply(command: options.Command) -> options.Command:
        for part, kind, about in reversed(parts):
            command = click.option(f"--{policy}-{part}", help=about, **kind)(command)
        return command

    return apply


@click.command()
@options.on_experiment
@_input("buyers", "buyer_id, budget, and perhaps max_items, period and segments.")
@_input(
    "candidates",
    "item_id, buyer_id, cost, control, treatment, and perhaps mean, sd, control_cost and "
    "treatment_cost. With scores, a log of bids.",
)
@_input("items", "item_id, and perhaps arrival and segments.")
@_input("outcomes", "item_id, buyer_id, utility: for simulations and replays.")
@_auction("control")
@_auction("treatment")
@click.option(
    "--budget-period",
    type=click.Choice(BUDGET_PERIODS),
    help="Budgets come back this often, at midnight in --timezone. Items need a time of arrival.",
)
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
    budgetlab load ads.duckdb --buyers buyers.csv --candidates bids.csv --items items.csv \\
        --budget-period day --control-score bid --control-price second \\
        --treatment-score bid --treatment-price second --treatment-reserve 0.7
    """
    loaded = experiment.load(**given)
    show(
        loaded,
        as_json,
        next_step(experiment, "ingest", "LOG") if loaded.run else next_step(experiment, "design"),
    )
