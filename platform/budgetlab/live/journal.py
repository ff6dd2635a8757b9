"""The decision log as a file. Each line is written whole before it is answered."""

import json
import os
import re
import sys
import weakref
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

from budgetlab.errors import BudgetlabError
from budgetlab.files import cannot_write
from budgetlab.live.records import LONGEST_NAME, OPENING, Inherited, Opening, Record, parse_record
from budgetlab.live.settings import Header
from budgetlab.store.locks import refuse_database

BLOCK = 1 << 20
_CHECKED_EVERY = 1 << 16  # bytes appended; a check for each line would slow a decision
_UNREADABLE = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)
_TEXT = rb'("(?:[ !#-[\]-\xff]|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*")'  # a valid JSON string
_HEAD = re.compile(re.escape(OPENING) + _TEXT + rb',"previous":(\d+)')
_ITEM = re.compile(rb'\{"item_id":' + _TEXT)


def _open(path: Path, mode: str) -> IO[bytes]:
    refuse_database(path, "Name another file for the decision log.")
    if path.exists() and not path.is_file():
        raise BudgetlabError(f"{path} is not a regular file.\nName a file for the decision log.")
    try:
        return path.open(mode, buffering=-1 if mode == "rb" else 0)
    except OSError as error:
        raise BudgetlabError(f"Cannot open {path}: {error.strerror}.\nCheck the path.") from None


def _item_id(line: bytes) -> str | None:
    """Without parsing the rest of the line. None if it is not a decision."""
    found = _ITEM.match(line)
    return json.loads(found[1].decode(errors="replace")) if found else None


class Reader:
    """Sees the whole lines that were there when it was opened.

    A last line without its end is being written, or was cut short by a kill and never answered.
    """

    def __init__(self, path: Path, descriptor: int | None = None) -> None:
        self.path = path
        self.file = _open(path, "rb") if descriptor is None else os.fdopen(descriptor, "rb")
        self.end = self._last(b"\n", self.file.seek(0, os.SEEK_END)) + 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def _last(self, wanted: bytes, before: int) -> int:
        for stop in range(before, 0, -BLOCK):
            start = self.file.seek(max(stop - BLOCK - len(wanted), 0))
            if (found := self.file.read(stop - start).rfind(wanted)) >= 0:
                return start + found
        return -1

    def line_at(self, offset: int) -> bytes:
        self.file.seek(offset)
        return self.file.readline()

    def last_line(self) -> bytes:
        return self.line_at(self._last(b"\n", self.end - 1) + 1)

    def header(self) -> Header | None:
        """None if it was never written whole."""
        line = self.line_at(0)
        torn = not self.end and b'{"budgetlab_decisions"'.startswith(line[:22])
        return None if torn else Header.parse(str(self.path), line if self.end else b"")

    def damaged(self, offset: int) -> BudgetlabError:
        self.file.seek(0)
        sizes = (min(BLOCK, offset - start) for start in range(0, offset, BLOCK))
        number = 1 + sum(self.file.read(size).count(b"\n") for size in sizes)
        return BudgetlabError(
            f"{self.path}, line {number}: this is not as the allocator wrote it, so spend cannot "
            "be known. The log was left untouched.\nRestore it from a backup."
        )

    def parse(self, offset: int, line: bytes) -> Record:
        try:
            return parse_record(line)
        except (*_UNREADABLE, BudgetlabError):
            raise self.damaged(offset) from None

    def lines_after(self, offset: int) -> Iterator[tuple[int, bytes]]:
        """Those after the one at `offset`, each with its own offset."""
        return self.lines_from(offset + len(self.line_at(offset)))

    def lines_from(self, offset: int) -> Iterator[tuple[int, bytes]]:
        self.file.seek(offset)
        while offset < self.end and (line := self.file.readline()):
            yield offset, line
            offset += len(line)

    def last_opening(self, before: int) -> int:
        """Where the period that is open at `before` was opened; 0 is the header."""
        return self._last(b"\n" + OPENING, before) + 1

    def opening_at(self, offset: int, header: Header) -> Opening:
        if offset == 0:
            return Opening(None, header.terms, Inherited())
        record = self.parse(offset, self.line_at(offset))
        if not isinstance(record, Opening):
            raise self.damaged(offset)
        return record

    def find_opening(self, name: str, offset: int) -> int | None:
        """Walk back from the period opened at `offset`, reading only how each line begins."""
        while offset:
            self.file.seek(offset)
            head = _HEAD.match(self.file.read(12 * LONGEST_NAME + 64))
            if head is None or int(head[2]) >= offset:
                raise self.damaged(offset)
            if json.loads(head[1].decode(errors="replace")) == name:
                return offset
            offset = int(head[2])
        return None

    def first_item(self) -> str | None:
        """None if a period was opened before any item came."""
        return _item_id(self.line_at(len(self.line_at(0))))

    def items_of(self, opened: int) -> dict[str, int]:
        """Where each item of a period that is over was decided."""
        offsets = {}
        for offset, line in self.lines_after(opened):
            if item_id := _item_id(line):
                offsets[item_id] = offset
            elif isinstance(self.parse(offset, line), Opening):
                break
        return offsets


def _sync_name(path: Path) -> None:
    """Without this a power cut can take a new file, however often its lines were flushed."""
    with suppress(OSError):  # Some file systems cannot.
        folder = os.open(path.resolve().parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


_JOURNALS: "weakref.WeakSet[Journal]" = weakref.WeakSet()


class Journal:
    """Holds the log's lock, so that two allocators never spend the same budget."""

    def __init__(self, path: Path, sync: bool) -> None:
        self.path, self._sync, self.end = path, sync, 0
        self._file = _open(path, "a+b")
        self._linked = os.fstat(self._file.fileno()).st_nlink > 0  # Some mounts count no links.
        _JOURNALS.add(self)
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                self.close()
                raise BudgetlabError(
                    f"Another allocator is writing to {path}.\nStop it, or name another log."
                ) from None
            if sync:
                _sync_name(path)

    def _require_intact(self) -> None:
        """Otherwise answers would be read from the wrong lines, or logged to no purpose."""
        found = os.fstat(self._file.fileno())
        if self.end and (found.st_size != self.end or (self._linked and not found.st_nlink)):
            self.close()
            raise BudgetlabError(
                f"{self.path} was cut, changed or removed while the allocator had it open, so the "
                "allocator has closed.\nRestore the whole log and start again. Keep log rotation "
                "away from it."
            )

    def reader(self) -> Reader:
        """Of this very file, even if it has been moved or the working folder has changed."""
        self._require_intact()
        return Reader(self.path, os.dup(self._file.fileno()))

    def continue_at(self, end: int) -> None:
        self._file.truncate(end)
        self.end = end

    def append(self, line: bytes) -> int:
        """Returns the line's offset. A failure closes the log, with no part of the line."""
        if self.end % _CHECKED_EVERY + len(line) >= _CHECKED_EVERY:
            self._require_intact()
        try:
            written = self._file.write(line)
            while written < len(line):
                written += self._file.write(line[written:])
            if self._sync:
                os.fsync(self._file.fileno())
        except OSError as error:
            self._file.truncate(self.end)
            self.close()
            raise cannot_write(self.path, error.strerror or str(error)) from None
        self.end += written
        return self.end - written

    def line_at(self, offset: int) -> bytes:
        self._require_intact()
        self._file.seek(offset)
        text = b""
        while b"\n" not in text and (more := self._file.read(max(len(text), 1 << 12))):
            text += more
        return text.partition(b"\n")[0]

    @property
    def closed(self) -> bool:
        return self._file.closed

    def close(self) -> None:
        self._file.close()


def _leave_to_parent() -> None:
    """A child shares the lock while it has the file open, and would keep it past its parent."""
    for journal in [*_JOURNALS]:
        journal.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_leave_to_parent)
