"""The command line: parse, call the Python API, print."""

import click

from budgetlab.cli.console import Commands
from budgetlab.version import __version__

# The usual path comes first, in its order.
_COMMANDS = (
    *("demo", "generate", "load", "design", "plan", "simulate", "compare", "assign"),
    *("ingest", "estimate", "report", "run"),
    *("query", "status", "export", "drop", "migrate", "stream", "reproduce"),
)


@click.group(
    cls=Commands,
    names=_COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="budgetlab")
def main() -> None:
    """Test a new allocation policy against the old one, within every buyer's budget.

    The usual path is load, design, assign, ingest, estimate, report. `budgetlab demo` runs it all.
    """
