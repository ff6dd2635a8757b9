"""The command line: parse, call the Python API, print."""

import click

from budgetlab.cli import analysing, inspecting, preparing, standalone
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


for _command in (
    standalone.demo,
    standalone.generate,
    preparing.load,
    preparing.design,
    preparing.plan,
    preparing.simulate,
    preparing.assign,
    analysing.ingest,
    analysing.estimate,
    analysing.report,
    inspecting.query,
    inspecting.status,
    inspecting.export,
    inspecting.migrate,
    standalone.stream,
    standalone.reproduce,
):
    main.add_command(_command)
