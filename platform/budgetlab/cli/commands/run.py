"""`budgetlab run`"""

import shlex

import click

import budgetlab
from budgetlab.cli import options
from budgetlab.cli.console import show


@click.command()
@click.argument("file", metavar="FILE.toml")
@click.option("--quiet", is_flag=True, help="Print nothing if nothing is new, as for cron.")
@options.as_json
def run(file: str, quiet: bool, as_json: bool) -> None:
    """Take an experiment from its files to the report. Run it again as the logs come in.

    A table of the file is a command, and a key is its option. What is done is skipped.

    \b
    budgetlab run experiment.toml
    """
    ran = budgetlab.run(file)
    if ran.did_something or not quiet:
        again = f"budgetlab run {shlex.quote(file)}, once more of the log has come"
        show(ran, as_json, again if ran.waiting_for else None)
    if ran.strict and ran.verdict == "withheld":
        raise click.ClickException("The verdict is withheld, and [estimate] is strict.")
