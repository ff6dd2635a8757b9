"""Open DuckDB files, wait for their locks, and put what can go wrong in the user's terms."""

import os
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb

from budgetlab.errors import BudgetlabError
from budgetlab.store.queries import Session

LOCK_WAIT_SECONDS = 5.0


def settings() -> dict[str, Any]:
    return {
        "storage_compatibility_version": "v1.0.0",  # so that older clients open the file
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "python_enable_replacements": False,
        "memory_limit": os.environ.get(
            "BUDGETLAB_SQL_MEMORY", "1500MB"
        ),  # The rest spills to disk.
    }


def prepare(connection: duckdb.DuckDBPyConnection) -> Session:
    connection.execute("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
    return Session(connection)


def _is_held(error: Exception) -> bool:
    signs = (
        "Conflicting lock",
        "used by another process",
        "already open",
        "different configuration",
    )
    return any(sign in str(error) for sign in (*signs, "Unique file handle conflict"))


def connect(path: Path, read_only: bool, **extra: Any) -> duckdb.DuckDBPyConnection:
    """Wait a little for whoever holds the file, then say who that is."""
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    while True:
        try:
            # Absolute, so that a name such as "md:x" or ":memory:" is only a file's name.
            return duckdb.connect(path.absolute(), read_only, settings() | extra)
        except duckdb.Error as error:
            if not _is_held(error):
                raise
            if time.monotonic() > deadline:
                found = re.search(r"(?:held|open) in\s+(.*?\(PID \d+\))", str(error), re.DOTALL)
                holder = (
                    found[1] if found else f"another connection in this process (PID {os.getpid()})"
                )
                raise BudgetlabError(
                    f"{path} is held by {holder}. Nothing was changed.\nClose it there and try "
                    "again. To keep a client open, point it at a snapshot from `budgetlab export`."
                ) from None
            time.sleep(0.1)


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0][:400]


def damaged(path: Path, reason: str) -> BudgetlabError:
    return BudgetlabError(
        f"{path} is damaged or cannot be read: {reason}\nIt was left untouched. Restore it from a "
        "backup or a snapshot, or load the inputs into a new file."
    )


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn DuckDB's failures into messages. SQLAlchemy wraps them, with the cause in `orig`."""
    try:
        yield
    except Exception as wrapped:
        error = getattr(wrapped, "orig", wrapped)
        if not isinstance(error, duckdb.Error | UnicodeDecodeError):
            raise
        reason = first_line(error)
        if re.search("No space|too large|quota|Read-only|Permission|not write|Cannot open", reason):
            raise BudgetlabError(
                f"Cannot use {path}: {reason}\nIt holds only whole commands. Check that its folder "
                "is writable and has free space; `budgetlab status` shows what it holds."
            ) from wrapped
        if isinstance(error, duckdb.OutOfMemoryException):
            raise BudgetlabError(
                f"DuckDB ran out of memory on {path}. Nothing was changed.\n"
                "Give it more, for example with BUDGETLAB_SQL_MEMORY=8GB."
            ) from wrapped
        if isinstance(error, duckdb.InterruptException):
            raise KeyboardInterrupt from None
        raise damaged(path, reason) from wrapped


def require_duckdb_file(path: Path) -> None:
    """DuckDB would open a CSV or SQLite file as if it were a database."""
    try:
        with path.open("rb") as file:
            ours = file.read(12)[8:] == b"DUCK"
    except FileNotFoundError:
        raise BudgetlabError(
            f"{path} does not exist.\nCheck the path, or create it with `budgetlab load`."
        ) from None
    except OSError as error:
        raise BudgetlabError(f"Cannot read {path}: {error.strerror}.\nCheck the path.") from None
    if not ours:
        raise not_ours(path)


def not_ours(path: Path) -> BudgetlabError:
    return BudgetlabError(
        f"{path} is not a budgetlab database. It was left untouched.\n"
        "Name a file that `budgetlab load` made, or a new one."
    )


@contextmanager
def opened(path: Path, read_only: bool, **extra: Any) -> Iterator[Session]:
    with explained(path), connect(path, read_only, **extra) as connection:
        yield prepare(connection)


@contextmanager
def scratch(**extra: Any) -> Iterator[Session]:
    """An empty database in memory."""
    with tempfile.TemporaryDirectory(prefix="budgetlab-") as spill:
        config = settings() | {"temp_directory": spill} | extra
        with duckdb.connect(config=config) as connection:
            yield prepare(connection)
