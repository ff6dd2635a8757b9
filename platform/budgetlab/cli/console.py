"""Results go to standard output; warnings, progress and errors to standard error."""

import atexit
import errno
import gc
import sys
from collections import UserDict
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click

from budgetlab.cli.bars import progress_bars
from budgetlab.errors import BudgetlabError, UsageError

if TYPE_CHECKING:
    from budgetlab import Experiment
    from budgetlab.results.base import Result


def _trim_process(words: Sequence[str]) -> None:
    """Spare a process that runs one command the work that only a long-lived program needs."""
    # Arrow and DuckDB import these, if they can, just to ask whether a value is one of theirs.
    only_sql = words[:1] in (["query"], ["status"], ["export"])
    sys.meta_path.insert(0, _Without("pandas", *(["numpy"] if only_sql else [])))
    gc.set_threshold(200_000)  # Imports make many objects and no garbage.
    atexit.register(gc.freeze)


def _numba_is_probing() -> bool:
    """It imports all of scipy.linalg to learn whether there is a BLAS, which no kernel uses."""
    probing = sys.modules.get("numba.np.arraymath")
    return probing is not None and not hasattr(probing, "_HAVE_BLAS")


class _Without:
    def __init__(self, *modules: str) -> None:
        self.modules = modules

    def find_spec(self, name: str, *_: object) -> None:
        if name in self.modules or (name == "scipy.linalg" and _numba_is_probing()):
            raise ModuleNotFoundError(f"This command does without {name}.", name=name)


class _OnDemand(UserDict[str, Any]):
    """A command's module is imported when the command is wanted."""

    def __getitem__(self, name: str) -> Any:
        return self.data[name] or getattr(import_module(f"budgetlab.cli.commands.{name}"), name)


class Commands(click.Group):
    def __init__(self, *arguments: Any, names: Sequence[str] = (), **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.commands = _OnDemand(dict.fromkeys(names))

    def main(self, args: Sequence[str] | None = None, *more: Any, **options: Any) -> Any:
        if args is None:  # The words are the process's own.
            _trim_process(sys.argv[1:])
        return super().main(args, *more, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        for argument in args:
            if argument.encode(errors="replace").decode() != argument:
                ctx.fail(f"The argument {argument!a} is not valid text. Use a UTF-8 locale.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        # A narrow locale must not turn a name into a crash.
        for stream in (sys.stdout, sys.stderr):
            getattr(stream, "reconfigure", dict)(errors="backslashreplace")
        try:
            with progress_bars():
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

    gathered = click.get_current_context().find_object(list)  # `run` prints its steps itself
    if gathered is not None:
        gathered.append(result)
        return
    for warning in result.warnings:
        click.echo(f"Warning: {printable(warning)}", err=True)
    click.echo(json.dumps(result.to_dict(), indent=2) if as_json else str(result))
    if following:
        click.echo(f"Next: {printable(following)}", err=as_json)
