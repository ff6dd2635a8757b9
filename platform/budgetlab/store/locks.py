"""Share a database file among the threads and the clients of one process.

DuckDB keeps other processes out with a POSIX lock. That lock belongs to the whole process, and
closing any descriptor of the file drops it. So whatever opens a database does so inside `turn`.
"""

import os
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from weakref import WeakValueDictionary

from budgetlab.errors import BudgetlabError

_guard = threading.Lock()
_turns: "WeakValueDictionary[tuple[int, int], threading.RLock]" = WeakValueDictionary()


def _forget_other_threads() -> None:
    global _guard
    _guard = threading.Lock()
    _turns.clear()


def identity(path: Path) -> tuple[int, int]:
    """The same for every name of a file."""
    found = path.stat()
    return found.st_dev, found.st_ino


if sys.platform == "win32":  # There a lock belongs to its handle, and nothing else can drop it.

    def descriptors(path: Path) -> dict[int, bool]:
        return {}

    def _lock_again(descriptor: int) -> None: ...

    def _head(descriptor: int) -> bytes:
        return os.read(descriptor, 12)

else:
    import fcntl

    os.register_at_fork(after_in_child=_forget_other_threads)

    def descriptors(path: Path) -> dict[int, bool]:
        """Those that this process has of the file, and whether each can write."""
        found = {}
        with suppress(OSError):
            wanted = identity(path)
            for number in (int(entry.name) for entry in Path("/dev/fd").iterdir()):
                with suppress(OSError):
                    opened = os.fstat(number)
                    if (opened.st_dev, opened.st_ino) == wanted:
                        mode = fcntl.fcntl(number, fcntl.F_GETFL) & os.O_ACCMODE
                        found[number] = mode != os.O_RDONLY
        return found

    def _lock_again(descriptor: int) -> None:
        if sys.platform == "linux":  # This kind lasts until that very descriptor is closed.
            whole_file = struct.pack("hhqqi4x", fcntl.F_RDLCK, os.SEEK_SET, 0, 0, 0)
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, whole_file)
        else:
            fcntl.lockf(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)

    def _head(descriptor: int) -> bytes:
        return os.pread(descriptor, 12, 0)


@contextmanager
def turn(path: Path) -> Iterator[None]:
    """Wait until no other thread of budgetlab uses the file."""
    with _guard:
        lock = _turns.setdefault(identity(path), threading.RLock())
    with lock:
        yield


@contextmanager
def closing_one(path: Path) -> Iterator[None]:
    """Around closing a descriptor of ours: every read-only client keeps its lock."""

    def lock_readers(ours: int) -> None:
        readers = [number for number, writes in descriptors(path).items() if not writes]
        for number in readers if len(readers) > ours else ():
            with suppress(OSError):
                _lock_again(number)

    lock_readers(ours=1)
    try:
        yield
    finally:
        lock_readers(ours=0)


def is_database(path: Path) -> bool:
    """Whether it is a DuckDB file. One that is already open here is not opened again."""
    if not path.is_file():
        return False
    with suppress(OSError), turn(path):
        for number in descriptors(path):
            with suppress(OSError):
                return _head(number)[8:] == b"DUCK"
        number = os.open(path, os.O_RDONLY)
        try:
            return _head(number)[8:] == b"DUCK"
        finally:
            os.close(number)
    return False


def refuse_database(path: Path, remedy: str) -> None:
    """Call this before opening or replacing any file that a user has named."""
    if is_database(path) or (path.suffix == ".wal" and is_database(path.with_suffix(""))):
        kind = "a database's journal" if path.suffix == ".wal" else "a database"
        raise BudgetlabError(f"{path} is {kind}. It was left untouched.\n{remedy}")
