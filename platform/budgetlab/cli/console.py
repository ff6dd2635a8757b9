"""Results go to standard output; warnings, progress and errors to standard error."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from budgetlab.errors import BudgetlabError, UsageError

if TYPE_CHECKING:
    from budgetlab import Experiment
    from budgetlab.results.base import Result


@contextmanager
def _progress_bars() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

    from budgetlab.progress import listener

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn())
    bars = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    tasks: dict[str, TaskID] = {}

    def show(label: str, done: int, total: int) -> None:
        if done < total:
            if label not in tasks:
                tasks[label] = bars.add_task(label, total=total)
                bars.start()
            bars.update(tasks[label], completed=done)
        elif label in tasks:
            bars.remove_task(tasks.pop(label))
            if not tasks:
                bars.stop()

    token = listener.set(show)
    try:
        yield
    finally:
        listener.reset(token)
        if tasks:
            bars.stop()


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        for argument in args:
            if argument.encode(errors="replace").decode() != argument:
                ctx.fail(f"The argument {argument!a} is not valid text. Use a UTF-8 locale.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (
            sys.stdout,
            sys.stderr,
        ):  # A narrow locale must not turn a name into a crash.
            getattr(stream, "reconfigure", dict)(errors="backslashreplace")
        try:
            with _progress_bars():
                return super().invoke(ctx)
        except UsageError as error:
            raise click.UsageError(str(error)) from None
        except BudgetlabError as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException(
                "Out of memory. Nothing was stored.\nUse a smaller market, or load it with --parts."
            ) from None
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise
            raise click.ClickException(
                f"{error}.\nCheck the path, its permissions and the free space."
            ) from None


def next_step(experiment: "Experiment", command: str, *options: str) -> str:
    import shlex

    chosen = [] if experiment.name == "default" else ["-e", experiment.name]
    return shlex.join(["budgetlab", command, str(experiment.path), *chosen, *options])


def show(result: "Result", as_json: bool, following: str | None = None) -> None:
    import json

    from budgetlab.formatting import printable

    for warning in result.warnings:
        click.echo(f"Warning: {printable(warning)}", err=True)
    click.echo(json.dumps(result.to_dict(), indent=2) if as_json else str(result))
    if following:
        click.echo(f"Next: {printable(following)}", err=as_json)
