"""Put what can go wrong with a DuckDB file in the user's terms."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from budgetlab.errors import BudgetlabError, CommitError

_NO_ROOM = "No space|too large|quota|Read-only|Permission|not write|Cannot open"
_NO_MEMORY = "could not allocate|failed to (pin|allocate)"  # A commit wraps it in its own error.
_DAMAGE = (
    "(?i)corrupt|checksum|not read (enough|all) bytes|deserializ|replaying WAL|magic bytes"
    "|too small to be a Parquet|TProtocolException|decompress"
)


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0][:400]


def not_ours(path: Path) -> BudgetlabError:
    return BudgetlabError(
        f"{path} is not a budgetlab database. It was left untouched.\n"
        "Name a file that `budgetlab load` made, or a new one."
    )


def held_by(path: Path, holder: str) -> BudgetlabError:
    return BudgetlabError(
        f"{path} is held by {holder}. Nothing was changed.\nClose it there and try again. "
        "To keep a client open, point it at a snapshot from `budgetlab export`."
    )


def may_have_committed(error: BaseException) -> bool:
    """After the write that makes a commit take effect, DuckDB still syncs and trims the file."""
    return bool(re.search("Failed to commit.*Could not (fsync|truncate)", first_line(error)))


def _explain(path: Path, error: Exception) -> BaseException:
    reason = first_line(error)
    words = reason.replace(str(path.absolute()), "")
    if isinstance(error, duckdb.InterruptException):
        return KeyboardInterrupt()
    if "not a valid DuckDB database file" in words:
        return not_ours(path)
    if may_have_committed(error):
        return CommitError(
            f"Could not finish writing {path}: {reason}\nIt holds all of this command or none of "
            "it, and `budgetlab status` shows which. Check that the disk works and has free space."
        )
    if re.search(_NO_ROOM, words):
        return BudgetlabError(
            f"Cannot use {path}: {reason}\nIt holds only whole commands. Check that its folder "
            "is writable and has free space; `budgetlab status` shows what it holds."
        )
    if isinstance(error, duckdb.OutOfMemoryException) or re.search(_NO_MEMORY, words):
        return BudgetlabError(
            f"DuckDB ran out of memory on {path}. Nothing was changed.\n"
            "Give it more, for example with BUDGETLAB_SQL_MEMORY=8GB."
        )
    garbled = isinstance(error, duckdb.SerializationException | UnicodeDecodeError)
    if garbled or re.search(_DAMAGE, words):
        return BudgetlabError(
            f"{path} is damaged: {reason}\nIt was left untouched. Restore it from a backup or a "
            "snapshot, or load the inputs into a new file."
        )
    return BudgetlabError(
        f"DuckDB failed on {path}: {reason}\nIt holds only whole commands, and `budgetlab status` "
        "shows which. If another program has changed its tables, undo that and try again."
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
        raise _explain(path, error) from wrapped
