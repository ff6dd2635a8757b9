"""Arguments and options that several commands share."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from budgetlab.names import THROTTLES

if TYPE_CHECKING:
    from budgetlab.inputs.layout import ReadOptions

Command = Callable[..., None]


def _all(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def pairs(_: click.Context, option: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    found = {}
    for name, equals, value in (text.partition("=") for text in values):
        if not (name.strip() and equals and value) or name.strip() in found:
            raise click.BadParameter(f"write it as {option.metavar}, once for each name.")
        found[name.strip()] = value
    return found


def was_given(name: str) -> bool:
    return (
        click.get_current_context().get_parameter_source(name) != click.core.ParameterSource.DEFAULT
    )


as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster.")
design = click.option("--design", metavar="NAME", help="The design; by default the latest.")
run = click.option("--run", metavar="NAME", help="The run; by default the latest.")
alpha = click.option(
    "--alpha", default=0.05, show_default=True, help="One minus the confidence level."
)
throttle = click.option(
    "--throttle",
    type=click.Choice(THROTTLES),
    help="By default random, or skip for an online design.",
)
reading_files = _all(
    click.option(
        "--column",
        "columns",
        metavar="NAME=HEADER",
        multiple=True,
        callback=pairs,
        help="Read a column from another header or a dotted path; buyers.NAME=… for one input.",
    ),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if it is ambiguous."
    ),
    click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="How to read 03/04/2026."),
    click.option(
        "--timezone", metavar="ZONE", help="The zone of times that name none; by default UTC."
    ),
    click.option("--encoding", metavar="NAME", help="The text's encoding, if it is misread."),
    click.option(
        "--delimiter",
        metavar="CHAR",
        callback=lambda _, __, text: "\t" if text in ("\\t", "tab") else text,
        help="The field separator, if it is misread.",
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
)
reading = _all(
    reading_files,
    click.option(
        "--source",
        metavar="URL",
        envvar="BUDGETLAB_SOURCE",
        show_envvar=True,
        help="A SQLAlchemy URL. Each input is then a table or a SELECT.",
    ),
)


def take_reading(given: dict[str, Any]) -> "ReadOptions":
    """Take the reading options out of a command's arguments."""
    from dataclasses import fields

    from budgetlab.inputs.layout import ReadOptions

    names = [each.name for each in fields(ReadOptions) if each.name in given]
    return ReadOptions(**{name: given.pop(name) for name in names})


def on_experiment(command: Command) -> Command:
    """Take DB, -e, --json and any --scheduler, and pass the command its Experiment."""

    @click.argument("db")
    @click.option(
        "-e",
        "--experiment",
        "experiment_name",
        metavar="NAME",
        default="default",
        show_default=True,
        help="The experiment in DB.",
    )
    @as_json
    @wraps(command)
    def with_experiment(
        db: str, experiment_name: str, scheduler: str | None = None, **options: Any
    ) -> None:
        from budgetlab import Experiment

        command(Experiment(db, experiment_name, scheduler), **options)

    return with_experiment
