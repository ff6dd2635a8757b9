"""Copy a database file byte for byte, while it is open and so cannot change."""

import os
import shutil
from pathlib import Path

from budgetlab.store import locks
from budgetlab.store.connections import journal_of, opened, require_usable_folder

_CHUNK = 1 << 22


def copy_database(path: Path, draft: Path) -> None:
    """The caller has `path` open. A killed command may have left a journal, which is merged in."""
    held = locks.descriptors(path)
    if held:  # Reading through DuckDB's own descriptor leaves its lock alone.
        with draft.open("wb") as copy:
            while chunk := os.pread(max(held), _CHUNK, copy.tell()):
                copy.write(chunk)
    else:
        shutil.copyfile(path, draft)
    if journal_of(path).exists():
        require_usable_folder(draft)
        try:
            shutil.copyfile(journal_of(path), journal_of(draft))
            with opened(draft, read_only=False) as session:
                session.raw.checkpoint()
        finally:
            journal_of(draft).unlink(missing_ok=True)
