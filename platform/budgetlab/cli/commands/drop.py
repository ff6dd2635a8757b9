"""`budgetlab drop`"""

from __future__ import annotations

import shlex
from typing import TYPE_CHECKING, Any

import click

from budgetlab.cli import options
from budgetlab.cli.console import next_step, show
from budgetlab.errors import BudgetlabError, require

if TYPE_CHECKING:
    from budgetlab import Experiment
    from budgetlab.results.log import Dropped


def _ask(going: Dropped) -> bool:
    try:
        return click.confirm(f"{going}\nThis cannot be undone. Go on?", err=True)
    except click.Abort:  # There is nobody to ask.
        click.echo(err=True)
        return False


@click.command()
@options.on_experiment
@click.option(
    "--file", metavar="NAME", help="A log's file, by its name or the start of its SHA-256."
)
@click.option("--run", metavar="NAME", help="A run; with --file, the run that has the file.")
@click.option("--design", metavar="NAME", help="A design, with its runs.")
@click.option("--all", is_flag=True, help="The whole experiment that -e names.")
@click.option("--yes", is_flag=True, help="Do not ask.")
@options.scheduler
def drop(experiment: Experiment, as_json: bool, yes: bool, **given: Any) -> None:
    """Take back a file, a run, a design or an experiment, with what was derived from it.

    \b
    budgetlab drop ads.duckdb --file clicks-monday.csv
    """
    named = options.was_given("experiment_name")
    require(named or not given["all"], "With --all, name the experiment: -e NAME --all.")
    dropped = experiment.drop(**given, confirm=None if yes else _ask)
    if not dropped.done:
        raise BudgetlabError("Nothing was dropped.\nAnswer y, or give --yes.")
    whole = shlex.join(["budgetlab", "status", str(experiment.path)])
    show(dropped, as_json, whole if dropped.market else next_step(experiment, "status"))
