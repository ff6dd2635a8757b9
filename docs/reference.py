"""Write the two pages that come from the program itself: its commands and its tables."""

import tempfile
from itertools import groupby
from pathlib import Path

import click

import budgetlab
from budgetlab.cli import main

_COLUMNS = """
    SELECT view_name, v.comment AS about, column_name, data_type, c.comment
    FROM duckdb_views() v JOIN duckdb_columns() c ON table_oid = view_oid
    WHERE NOT v.internal AND v.schema_name = 'main' ORDER BY view_name, column_index
"""


def commands() -> str:
    lines = [
        "# Commands\n",
        "`make docs` writes this page from `--help`.\n",
        "Results go to standard output, and warnings and progress to standard error. The exit code",
        "is 0 when done, 1 for bad data or state, and 2 for bad usage.",
    ]
    root = click.Context(main, info_name="budgetlab", terminal_width=100, **main.context_settings)
    for name, command in main.commands.items():
        usage = command.get_help(click.Context(command, root, name))
        lines.append(f"\n## {name}\n\n```text\n{usage}\n```")
    return "\n".join(lines) + "\n"


def tables() -> str:
    lines = [
        "# Tables\n",
        "`make docs` writes this page from the comments in the database. Every table's first "
        "column",
        "is `experiment`. [Queries](queries.md) has examples.",
    ]
    with tempfile.TemporaryDirectory() as folder:
        budgetlab.demo(folder)
        rows = budgetlab.Experiment(Path(folder, "demo.duckdb")).query(_COLUMNS)
    for (view, about), columns in groupby(rows, lambda row: (row["view_name"], row["about"])):
        lines.append(f"\n## {view}\n\n{about}\n\n| column | type | meaning |\n| --- | --- | --- |")
        lines += ["| `{column_name}` | {data_type} | {comment} |".format(**c) for c in columns][1:]
    return "\n".join(lines) + "\n"


PAGES = {"commands.md": commands, "tables.md": tables}

if __name__ == "__main__":
    for page, write in PAGES.items():
        Path(__file__).with_name(page).write_text(write(), encoding="utf-8")
