"""The command line: parse, call the Python API, print."""

from importlib import import_module

import click

from budgetlab.cli.console import Commands
from budgetlab.version import __version__


@click.group(
    cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="budgetlab")
def main() -> None:
    """Test a new allocation policy against the old one, within every buyer's budget.

    The usual path is load, design, assign, ingest, estimate, report. `budgetlab demo` runs it all.
    """


for _name in (
    *("demo", "generate"),
    *("load", "design", "plan", "simulate", "assign"),
    *("ingest", "estimate", "report"),
    *("query", "status", "export", "migrate"),
    *("stream", "reproduce"),
):
    main.add_command(getattr(import_module(f"budgetlab.cli.commands.{_name}"), _name))
