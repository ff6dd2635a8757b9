"""The decision log: a header, then a line for each item, written before it is answered."""

import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from budgetlab.errors import BudgetlabError
from budgetlab.files import cannot_write
from budgetlab.live.items import Candidate, checked_candidates
from budgetlab.live.settings import Header

Record = dict[str, Any]


def open_log(path: Path, mode: str = "rb") -> IO[bytes]:
    try:
        return path.open(mode, buffering=-1 if mode == "rb" else 0)
    except OSError as error:
        raise BudgetlabError(f"Cannot open {path}: {error.strerror}.\nCheck the path.") from None


def read_records(
    path: Path, file: IO[bytes]
) -> Iterator[tuple[bytes, Record, list[Candidate], list[float]]]:
    """After the header: each whole line, its record, its candidates and their probabilities.

    A last line without its end was cut short by a kill, and so was never answered.
    """
    for number, line in enumerate(file, start=2):
        if not line.endswith(b"\n"):
            return
        try:
            record = json.loads(line)
            candidates = checked_candidates(record["candidates"])
            chances = [float(candidate["probability"]) for candidate in record["candidates"]]
            buyers = [None, *(candidate[0] for candidate in candidates)]
            if (
                record["drawn"] not in buyers
                or record["buyer_id"] not in (None, record["drawn"])
                or not record["item_id"]
            ):
                raise ValueError
        except (ValueError, KeyError, TypeError, RecursionError, BudgetlabError):
            raise BudgetlabError(
                f"{path}, line {number}: this is not a whole decision, so spend cannot be known. "
                "The log was left untouched.\nRestore it from a backup."
            ) from None
        yield line, record, candidates, chances


class Journal:
    """Holds the log's lock, so that two allocators never spend the same budget."""

    def __init__(self, path: Path, sync: bool) -> None:
        self.path, self._sync, self.end = path, sync, 0
        self._file = open_log(path, "a+b")
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                self.close()
                raise BudgetlabError(
                    f"Another allocator is writing to {path}.\nStop it, or name another log."
                ) from None

    def header(self) -> Header | None:
        with open_log(self.path) as file:
            line = file.readline()
        self.end = len(line)
        torn = not line.endswith(b"\n") and b'{"budgetlab_decisions"'.startswith(line[:22])
        if torn:
            self.end = 0
        return None if torn else Header.parse(str(self.path), line)

    def replay(self) -> Iterator[tuple[int, Record, list[Candidate], list[float]]]:
        """Each earlier decision with its offset. Afterwards the log is ready for more."""
        with open_log(self.path) as file:
            file.seek(self.end)
            for line, *decision in read_records(self.path, file) if self.end else ():
                yield (self.end, *decision)  # type: ignore[misc]
                self.end += len(line)
        self._file.truncate(self.end)

    def append(self, line: bytes) -> int:
        """Returns the line's offset. A failure closes the log, with no part of the line."""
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

    def record_at(self, offset: int) -> Record:
        self._file.seek(offset)
        text = b""
        while b"\n" not in text and (more := self._file.read(1 << 14)):
            text += more
        record: Record = json.loads(text.partition(b"\n")[0])
        return record

    @property
    def closed(self) -> bool:
        return self._file.closed

    def close(self) -> None:
        self._file.close()
