"""`budgetlab demo`"""

import click

import budgetlab
from budgetlab.cli import options
from budgetlab.cli.console import show


@click.command()
@click.argument("folder", metavar="[DIR]", default="demo")
@options.as_json
def demo(folder: str, as_json: bool) -> None:
    """Run the whole path on generated auctions, from DIR/experiment.toml to DIR/report.html.

    \b
    budgetlab demo demo
    """
    show(budgetlab.demo(folder), as_json, f"open {folder}/report.html in a browser")
