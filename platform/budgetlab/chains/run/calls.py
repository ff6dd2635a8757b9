"""Turn an experiment file into calls: a table is a command, and a key is its option."""

import glob
import json
import os
import re
import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from budgetlab.chains.run.document import BACKSLASH, Document, Place, nearest
from budgetlab.cli import main
from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted
from budgetlab.results.base import Result
from budgetlab.store.records.design import Run

# These follow from what is stored, and so are simply repeated when that changes.
AFTER_DESIGN, AFTER_ESTIMATE = ("plan", "simulate", "compare"), ("report", "export")
TABLES = ("load", "design", *AFTER_DESIGN, "assign", "ingest", "estimate", *AFTER_ESTIMATE)
_SINGLE = ("load", "assign", "estimate")
_TOP = ("database", "experiment")
_OF_THE_WHOLE_FILE = ("db", "experiment_name", "as_json")
_PATHS = ("F", "F.html", "LOG", "[LOG]...", "DB", "PATH")
# These say how or where a step is carried out, and not what it gives.
_INCIDENTAL = (*_OF_THE_WHOLE_FILE, "scheduler", "source", "strict")


def _key_of(parameter: click.Parameter) -> str:
    return max(parameter.opts, key=len).lstrip("-").replace("-", "_")


def parameters(table: str) -> dict[str, click.Parameter]:
    """By key. Replacing an experiment is left out: a file is run again and again."""
    return {
        _key_of(each): each
        for each in main.commands[table].params
        if each.name not in _OF_THE_WHOLE_FILE and (table, each.name) != ("load", "replace")
    }


def _example(option: click.Parameter) -> str:
    if isinstance(option, click.Option) and option.is_flag:
        return "true"
    name, is_pair, value = (option.metavar or "").partition("=")
    return f'{{ {name} = "{value}" }}' if is_pair else '"…"'


@dataclass(frozen=True)
class Call:
    """One table, as its command has parsed it."""

    document: Document
    place: Place
    written: dict[str, Any]  # the table itself
    options: dict[str, Any]  # by the command's own names, with its defaults

    @property
    def table(self) -> str:
        return self.place.table

    @property
    def paths(self) -> set[str]:
        return {str(p.name) for p in parameters(self.table).values() if p.metavar in _PATHS}

    @property
    def settings(self) -> dict[str, Any]:
        """What it was asked, by key and as JSON: all but its paths and what is incidental."""
        left_out = {*self.paths, *_INCIDENTAL}
        asked = parameters(self.table).items()
        found = {key: self.options[str(p.name)] for key, p in asked if p.name not in left_out}
        return dict(json.loads(json.dumps(found)))

    @property
    def written_paths(self) -> dict[str, Any]:
        """By key. Unlike the options, they do not depend on the working folder."""
        written = {key.replace("-", "_"): value for key, value in self.written.items()}
        keys = (key for key, each in parameters(self.table).items() if each.name in self.paths)
        return {key: written.get(key) for key in keys}

    def changed(self, **options: Any) -> "Call":
        return replace(self, options=self.options | options)

    def error(self, key: str | None, problem: str, remedy: str) -> BudgetlabError:
        return self.document.error(self.place, key, problem, remedy)

    def _as_keys(self, message: str) -> str:
        """A command's message speaks of its flags."""
        known, flags = parameters(self.table), re.findall(r"--([a-z][a-z-]*)", message)
        keys = dict.fromkeys(flag.replace("-", "_") for flag in flags)
        examples = [f"{key} = {_example(known[key])}" for key in keys if key in known]
        return f"\nIn the file, write an option as: {'; '.join(examples)}" if examples else ""

    def invoke(self) -> Result:
        command, gathered = main.commands[self.table], list[Result]()
        try:
            with click.Context(command, obj=gathered) as context:
                context.params = self.options
                command.invoke(context)
        except BudgetlabError as error:
            where = f"{self.document.where(self.place)}, [{self.table}]"
            error.args = (f"{where}: {error}{self._as_keys(str(error))}",)
            raise
        return gathered[0]


def _beside(document: Document, text: str) -> str:
    """A path or a pattern, taken from the file's folder. Windows' separator works anywhere."""
    folder, path = document.path.parent, os.path.expanduser(text)  # noqa: PTH111
    if not os.path.lexists(folder / path):
        path = path.replace("\\", "/")
    is_pattern = glob.escape(path) != path and not os.path.lexists(folder / path)
    return str(Path(glob.escape(str(folder)) if is_pattern else folder, path))


def _texts(
    document: Document, place: Place, key: str, option: click.Parameter, value: Any
) -> list[str]:
    """The value as it would be typed."""
    if isinstance(value, dict):
        members = [f"{name}={member}" for name, member in value.items()]
    else:
        members = value if isinstance(value, list) else [value]
    if isinstance(value, list | dict) and not (option.multiple or option.nargs == -1):
        raise document.error(place, key, f"{key} takes one value", "Leave out the brackets.")
    if any(isinstance(member, bool | list | dict) for member in members):
        raise document.error(place, key, f"{key} takes text or a number", "Correct its value.")
    return [*map(str, members)]


def _checked_path(document: Document, place: Place, key: str, text: str) -> str:
    if re.search(r"[\x00-\x1f]", text):
        raise document.error(place, key, f"{key} is {quoted(text)}", BACKSLASH)
    if text in ("", "-"):
        raise document.error(place, key, f"{key} names no file", "Give its path.")
    return _beside(document, text)


def _words(document: Document, place: Place, table: dict[str, Any]) -> list[str]:
    known, flags, arguments = parameters(place.table), list[str](), list[str]()
    from_database = "source" in known and (
        table.get("source") or os.environ.get("BUDGETLAB_SOURCE")
    )
    for key, value in table.items():
        option = known.get(key.replace("-", "_"))
        if "-" in key and key.replace("-", "_") in table:
            raise document.error(place, key, f"{key} stands twice, with - and with _", "Keep one.")
        if option is None:
            remedy = f"Put {key} above the first table." if key in _TOP else nearest(key, [*known])
            raise document.error(place, key, f"[{place.table}] has no key {quoted(key)}", remedy)
        flag = max(option.opts, key=len)
        if isinstance(option, click.Option) and option.is_flag:
            if not isinstance(value, bool):
                raise document.error(
                    place, key, f"{key} is a switch", "Write true or false, without quotes."
                )
            flags += [flag] * value
            continue
        texts = _texts(document, place, key, option, value)
        if option.metavar in _PATHS and not from_database:
            texts = [_checked_path(document, place, key, text) for text in texts]
        if isinstance(option, click.Argument):
            arguments += texts
        else:
            flags += [f"{flag}={text}" for text in texts]
    return [*flags, "--", *arguments]


def _call(document: Document, place: Place, table: Any, target: list[str]) -> Call:
    if not isinstance(table, dict):
        name = place.table
        raise document.error(Place(), name, f"{name} is a table", f"Write it as [{name}].")
    try:
        words = [*target, *_words(document, place, table)]
        # A command keeps the first help option that it makes, whoever asked.
        parsed = main.commands[place.table].make_context(place.table, words, help_option_names=[])
        return Call(document, place, table, parsed.params)
    except click.BadParameter as error:
        key = _key_of(error.param) if error.param else ""
        written = next((each for each in table if each.replace("-", "_") == key), None)
        if written is None:
            raise document.error(place, None, f"[{place.table}] lacks {key}", "Add it.") from None
        problem = f"{written}: {error.message.rstrip('.')}"
        raise document.error(place, written, problem, "Correct its value.") from None


@dataclass(frozen=True)
class Script:
    document: Document
    database: Path
    experiment: str
    calls: tuple[Call, ...]

    def of(self, *tables: str) -> list[Call]:
        return [call for call in self.calls if call.table in tables]

    def dropping(self, file: str, run: Run | None) -> str:
        """The command that takes a log's file back."""
        chosen = ["-e", self.experiment, *(["--run", run.run] if run else [])]
        return shlex.join(["budgetlab", "drop", str(self.database), *chosen, "--file", file])

    @property
    def text(self) -> str:
        """The file as it may be stored and shown: a database's address can hold a password."""
        source = (
            r"""(?s)(\bsource["']?\s*=\s*)("{3}.*?"{3}|'{3}.*?'{3}|"(?:\\.|[^"\n])*"|'[^'\n]*')"""
        )
        return re.sub(r"\w[\w+]*://\S*@", "…@", re.sub(source, r'\1"…"', self.document.text))


def read_script(document: Document) -> Script:
    """Every table is checked before any is carried out."""
    content, top = {"experiment": "default"} | document.content, Place()
    for name in content.keys() - {*_TOP, *TABLES}:
        place, key = (Place(name), None) if document.line(Place(name)) else (top, name)
        raise document.error(
            place, key, f"there is no table or key {quoted(name)}", nearest(name, [*_TOP, *TABLES])
        )
    for key in _TOP:
        if not isinstance(content.get(key), str):
            remedy = f'Above the first table, write {key} = "…".'
            raise document.error(top, key, f"{key} must be given, as text", remedy)
    database = _checked_path(document, top, "database", content["database"])
    # A path that begins with a dash would be taken for an option.
    target = [
        f"./{database}" if database.startswith("-") else database,
        f"--experiment={content['experiment']}",
    ]
    calls = []
    for name in TABLES:
        tables = content.get(name, [])
        tables = tables if isinstance(tables, list) else [tables]
        if name in _SINGLE and len(tables) > 1:
            raise document.error(Place(name, 1), None, f"[{name}] stands twice", "Keep one.")
        calls += [_call(document, Place(name, k), table, target) for k, table in enumerate(tables)]
    return Script(document, Path(database), content["experiment"], tuple(calls))
