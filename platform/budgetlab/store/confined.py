"""Run users' SQL so that it can neither write nor reach any other file."""

import re
from collections.abc import Sequence
from pathlib import Path

import duckdb
import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.store.part_files import glob_literal
from budgetlab.store.queries import Query, Session, literal

# Some table functions change settings or write logs, even in a SELECT on a read-only file.
_HARMLESS = re.compile(
    r"range|generate_series|unnest|repeat|json_(each|tree)|histogram\w*|(duckdb|pragma)_\w+"
)


def run_confined(session: Session, sql: str, what: str, readable: Sequence[Path] = ()) -> pa.Table:
    """The session must be read-only or a scratch one. It stays confined afterwards."""
    if readable:  # DuckDB checks a path both as a pattern and as the file that it finds.
        names = {name for file in readable for name in (literal(str(file)), glob_literal(file))}
        session.raw.execute(f"SET allowed_paths = [{', '.join(names)}]")
    session.raw.execute("SET enable_external_access = false; SET lock_configuration = true")
    try:
        statements = session.raw.extract_statements(sql)
        if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
            raise BudgetlabError(
                f"{what} must be a single SELECT. Nothing was run.\n"
                "To write files, use `budgetlab export`."
            )
        text = {"sql": literal(statements[0].query)}  # A parameter makes DuckDB import pandas.
        for name in session.values(Query("catalog/table_functions", slots=text)):
            if not _HARMLESS.fullmatch(name):
                raise BudgetlabError(
                    f"{what} may not call {name}: it can neither write nor read other files."
                    "\nUse only the tables that it is given."
                )
        return session.raw.execute(statements[0]).to_arrow_table()
    except (duckdb.IOException, duckdb.OutOfMemoryException, duckdb.InterruptException):
        raise  # These are about the file or the machine, not about the SQL.
    except (duckdb.Error, OSError) as error:
        raise BudgetlabError(f"{what} failed: {str(error)[:1000].strip()}") from None
