"""The command line: parse, call the Python API, print."""

import pkgutil
from importlib import import_module

import click

from budgetlab.cli import commands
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


# The usual path comes first, in its order.
_ORDER = [
    *("demo", "generate", "load", "design", "plan", "simulate", "compare", "assign"),
    *("ingest", "estimate", "report", "run"),
    *("query", "status", "export", "drop", "migrate", "stream", "reproduce"),
]
_FOUND = {module.name for module in pkgutil.iter_modules(commands.__path__)}
for _name in sorted(_FOUND, key=_ORDER.index):
    main.add_command(getattr(import_module(f"budgetlab.cli.commands.{_name}"), _name))
