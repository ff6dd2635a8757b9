"""`budgetlab reproduce`"""

from typing import Any

import click

import budgetlab
from budgetlab.cli import options
from budgetlab.cli.console import show


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--full", is_flag=True, help="The paper's 100 instances of 100,000 trials.")
@click.option("--instances", type=int, help="Markets for each point; by default 20.")
@click.option("--trials", type=int, help="Trials for each market; by default 10,000.")
@click.option("--seed", default=0, show_default=True)
@options.scheduler
@options.as_json
def reproduce(folder: str, as_json: bool, **given: Any) -> None:
    """Run the paper's study, into DIR/study.html and DIR/study.duckdb. It resumes if interrupted.

    \b
    budgetlab reproduce study
    """
    show(budgetlab.reproduce(folder, **given), as_json, f"open {folder}/study.html in a browser")
