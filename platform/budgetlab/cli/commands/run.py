"""`budgetlab run`"""

import click

import budgetlab
from budgetlab.cli import options
from budgetlab.cli.console import show


@click.command()
@click.argument("file", metavar="FILE.toml")
@options.as_json
def run(file: str, as_json: bool) -> None:
    """Take an experiment from its files to the report. Run it again as the logs come in.

    A table of the file is a command, and a key is its option. What is done is skipped.

    \b
    budgetlab run experiment.toml
    """
    ran = budgetlab.run(file)
    show(ran, as_json, f"budgetlab run {file}, once that has come" if ran.waiting_for else None)
    if ran.strict and ran.verdict == "withheld":
        raise click.ClickException("A health check failed, so there is no verdict.")
