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

_FAR = 2**62
_forks = 0
_guard = threading.Lock()
_turns: "WeakValueDictionary[tuple[int, int], threading.RLock]" = WeakValueDictionary()


def _forget_other_threads() -> None:
    global _guard
    _guard = threading.Lock()
    _turns.clear()


def _count_fork() -> None:
    global _forks
    _forks += 1


def identity(path: Path) -> tuple[int, int]:
    """The same for every name of a file."""
    found = path.stat()
    return found.st_dev, found.st_ino


if sys.platform == "win32":  # There a lock belongs to its handle, and nothing else can drop it.

    def descriptors(path: Path) -> dict[int, bool]:
        return {}

    @contextmanager
    def secured(path: Path) -> Iterator[bool]:
        yield True

    def _head(descriptor: int) -> bytes:
        return os.read(descriptor, 12)

else:
    import fcntl

    os.register_at_fork(before=_count_fork, after_in_child=_forget_other_threads)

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

    def _lock_description(descriptor: int, kind: int, start: int = 0) -> bool | None:
        """On Linux: a lock that others see like any other, but that closing cannot drop.

        False if another holds the file, and None where there are no such locks.
        """
        try:
            to_the_end = struct.pack("hhqqi4x", kind, os.SEEK_SET, start, 0, 0)
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, to_the_end)
        except (BlockingIOError, PermissionError):
            return False
        except (OSError, AttributeError):
            return None
        return True

    def _lock_for_readers(path: Path, but: int | None = None) -> None:
        for number, writes in descriptors(path).items():
            if not (writes or number == but or _lock_description(number, fcntl.F_RDLCK)):
                with suppress(OSError):
                    fcntl.lockf(number, fcntl.LOCK_SH | fcntl.LOCK_NB)

    def _duplicate(path: Path) -> tuple[int, bool] | None:
        """Of a descriptor that writes, if there is one. Another thread's may close meanwhile."""
        found = descriptors(path)
        for number in sorted(found, key=found.__getitem__, reverse=True):
            with suppress(OSError):
                if os.path.samestat(os.fstat(copy := os.dup(number)), path.stat()):
                    return copy, found[number]
                os.close(copy)
        return None

    @contextmanager
    def secured(path: Path) -> Iterator[bool]:
        """From just after DuckDB has opened the file until it has closed it.

        Another thread cannot drop our lock meanwhile, as even a refused `duckdb.connect` would.
        False says that one has done so already, and that another process now holds the file.
        A read-only client of this process still has its own lock afterwards.
        """
        forks = _forks
        if (found := _duplicate(path)) is None:  # This system does not list descriptors.
            yield True
            return
        ours, writes = found
        with suppress(OSError):  # DuckDB's lock makes room, far beyond the end of the file.
            fcntl.lockf(ours, fcntl.LOCK_UN, 0, _FAR)
        held = _lock_description(ours, fcntl.F_WRLCK if writes else fcntl.F_RDLCK, _FAR)
        try:
            yield held is not False
        finally:
            _lock_for_readers(path, but=ours)
            # Closing unlocks too, and leaves no moment in which a client here takes a lock that it
            # would drop. But a forked child shares the description.
            if _forks != forks:
                _lock_description(ours, fcntl.F_UNLCK, _FAR)
            os.close(ours)
            _lock_for_readers(path)

    def _head(descriptor: int) -> bytes:
        return os.pread(descriptor, 12, 0)


@contextmanager
def turn(path: Path) -> Iterator[None]:
    """Wait until no other thread of budgetlab uses the file."""
    with _guard:
        lock = _turns.setdefault(identity(path), threading.RLock())
    with lock:
        yield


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
