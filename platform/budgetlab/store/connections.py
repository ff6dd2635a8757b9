"""Open DuckDB files, one thread at a time, and wait a little for whoever else holds them."""

import os
import re
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from glob import escape
from pathlib import Path

import duckdb

from budgetlab.errors import BudgetlabError
from budgetlab.store import locks
from budgetlab.store.engines import engine, spill_prefix
from budgetlab.store.failures import explained as explained
from budgetlab.store.failures import first_line as first_line
from budgetlab.store.failures import held_by, not_ours
from budgetlab.store.queries import Session, identifier, literal

LOCK_WAIT_SECONDS = 5.0

_HELD = "Conflicting lock|used by another process|already open|Unique file handle conflict"
_ELSEWHERE = "another process"
_TAKEN_NAMES = (
    "",
    "_store",
    "main",
    "memory",
    "system",
    "temp",
    "information_schema",
    "pg_catalog",
)


class _Holding(threading.local):
    """The files that this thread has open, so that a read inside a read shares the session."""

    def __init__(self) -> None:
        self.sessions: dict[tuple[int, int], Session] = {}


_holding = _Holding()


def journal_of(path: Path) -> Path:
    """DuckDB takes a path for a URL, and so puts the ending before any question mark."""
    before, mark, after = str(path.resolve()).partition("?")
    return Path(f"{before}.wal{mark}{after}")


def require_usable_folder(path: Path) -> None:
    if "?" in str(path.resolve().parent):
        raise BudgetlabError(
            f'DuckDB cannot keep a database in {path.resolve().parent}, because of the "?" in its '
            "name. Nothing was changed.\nRename the folder, or use another."
        )


def _require_file(path: Path) -> None:
    try:
        path.stat()
    except FileNotFoundError:
        raise BudgetlabError(
            f"{path} does not exist.\nCheck the path, or create it with `budgetlab load`."
        ) from None
    except OSError as error:
        raise BudgetlabError(f"Cannot read {path}: {error.strerror}.\nCheck the path.") from None
    if not path.is_file():
        raise not_ours(path)


def attaching(path: Path, name: str, read_only: bool) -> str:
    """With its type stated, DuckDB does not open a CSV or SQLite file as if it were a database."""
    options = "TYPE duckdb, READ_ONLY" if read_only else "TYPE duckdb"
    return f"ATTACH {literal(str(path.resolve()))} AS {identifier(name)} ({options})"


def _attach(instance: duckdb.DuckDBPyConnection, path: Path, name: str, read_only: bool) -> str:
    """Returns who holds the file, or nothing if it is now attached."""
    here = f"another connection in this process (PID {os.getpid()})"
    # Even a failed attempt could close a descriptor, and so drop the lock of a client here.
    if (others := locks.descriptors(path)) and (not read_only or any(others.values())):
        return here
    try:
        instance.execute(attaching(path, name, read_only))
    except duckdb.Error as error:
        if not re.search(_HELD, str(error)):
            raise
        found = re.search(r"(?:held|open) in\s+(.*?\(PID \d+\))", str(error), re.DOTALL)
        return found[1] if found else _ELSEWHERE if "Conflicting lock" in str(error) else here
    return ""


def _last_writes(path: Path) -> list[tuple[int, int]]:
    found = []
    for file in (path, journal_of(path)):
        with suppress(OSError):
            status = file.stat()
            found.append((status.st_mtime_ns, status.st_size))
    return found


def _detach(instance: duckdb.DuckDBPyConnection, name: str) -> None:
    try:
        instance.execute(f"DETACH {identifier(name)}")
    except duckdb.Error:  # If a checkpoint fails, the commit stays in the journal.
        instance.close()


@contextmanager
def _attached(
    instance: duckdb.DuckDBPyConnection, path: Path, name: str, read_only: bool
) -> Iterator[None]:
    """Until its lock is secured another thread can drop it, and another process come in between."""
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    while True:
        before = _last_writes(path)
        if not (holder := _attach(instance, path, name, read_only)):
            with locks.secured(path) as alone:
                try:
                    if alone and _last_writes(path) == before:
                        yield
                        return
                finally:
                    _detach(instance, name)
            if alone:
                continue  # The writer has gone, so there is nothing to wait for.
        if time.monotonic() > deadline:
            raise held_by(path, holder or _ELSEWHERE)
        time.sleep(0.02)


@contextmanager
def _session(instance: duckdb.DuckDBPyConnection, name: str) -> Iterator[Session]:
    with instance.cursor() as connection:
        connection.execute(
            f"USE {identifier(name)}; SET enable_progress_bar = false; SET TimeZone = 'UTC'"
        )
        # With the default of 1 MB, one thread fills the buffer and the others wait.
        connection.execute("SET streaming_buffer_size = '32MB'")
        yield Session(connection)


def catalog_name(path: Path) -> str:
    """What a plain client calls the file, unless that would hide something."""
    name = path.name.lstrip(".").partition(".")[0]
    return "stored" if name.lower() in _TAKEN_NAMES else name


def is_open(path: Path) -> bool:
    """Whether this thread is inside `opened` for the file."""
    return path.exists() and locks.identity(path) in _holding.sessions


@contextmanager
def opened(path: Path, read_only: bool) -> Iterator[Session]:
    _require_file(path)
    key, name = locks.identity(path), catalog_name(path)
    if key in _holding.sessions:
        assert read_only, "a command writes only after it has stopped reading"
        with explained(path):
            yield _holding.sessions[key]
        return
    if not read_only:
        require_usable_folder(path)
    with (
        locks.turn(path),
        explained(path),
        engine(path.resolve()) as instance,
        _attached(instance, path, name, read_only),
        _session(instance, name) as session,
    ):
        if not read_only:
            _remove_spills(path)
        _holding.sessions[key] = session
        try:
            yield session
        finally:
            del _holding.sessions[key]


def has_writer(path: Path) -> bool:
    """Whether another process has the file open for writing."""
    with locks.turn(path), engine() as instance:
        try:
            instance.execute(attaching(path, "probed", read_only=True))
        except duckdb.Error as error:
            return bool(re.search(_HELD, str(error)))
        with locks.secured(path):
            instance.execute("DETACH probed")
    return False


def create_empty(draft: Path) -> None:
    with explained(draft), engine() as instance:
        instance.execute(f"{attaching(draft, 'new', read_only=False)}; DETACH new")


def _remove_spills(path: Path) -> None:
    """The writer is alone with the file, so any spill folder is that of a killed command."""
    prefix = spill_prefix(path.resolve())
    for folder in prefix.parent.glob(escape(prefix.name) + "[0-9a-f]" * 16):
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def scratch() -> Iterator[Session]:
    """An empty database in memory."""
    with engine() as instance:
        instance.execute("ATTACH ':memory:' AS scratch")
        with _session(instance, "scratch") as session:
            yield session
        instance.execute("DETACH scratch")
