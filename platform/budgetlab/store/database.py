"""One budgetlab file. It is held only while reading or writing, never through a computation."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from budgetlab.errors import BudgetlabError
from budgetlab.files import cannot_write, hidden_sibling, replacing
from budgetlab.progress import stage
from budgetlab.store import migrating
from budgetlab.store.connections import (
    create_empty,
    is_open,
    journal_of,
    opened,
    require_usable_folder,
)
from budgetlab.store.copying import copy_database
from budgetlab.store.failures import first_line, may_have_committed
from budgetlab.store.queries import Session


@cache
def _empty_file(_: Path) -> bytes:
    """The migrations of one folder give the same file every time."""
    with tempfile.TemporaryDirectory(prefix="budgetlab-") as folder:
        path = Path(folder, "empty.duckdb")
        create_empty(path)
        with opened(path, read_only=False) as session:
            migrating.upgrade(session)
        require_checkpoint(path, path)
        return path.read_bytes()


def require_checkpoint(draft: Path, path: Path) -> None:
    if journal_of(draft).exists():  # Closing hides a failure to checkpoint.
        raise cannot_write(path, "the disk is full")


def _name_once(draft: Path, target: Path) -> None:
    """Unlike renaming, linking fails if another command has taken the name meanwhile."""
    try:
        os.link(draft, target)
    except OSError:
        if os.path.lexists(target):
            raise BudgetlabError(
                f"Another command created {target} while this one worked. Nothing was stored.\n"
                "Run this command again."
            ) from None
        draft.rename(target)  # This file system has no links.


@dataclass(frozen=True)
class Database:
    path: Path

    @contextmanager
    def read(self) -> Iterator[Session]:
        """Nothing can change the file meanwhile. A read inside a read costs nothing."""
        checked = is_open(self.path)
        with opened(self.path, read_only=True) as session:
            if checked or migrating.revision_of(self.path, session) == migrating.revisions()[-1]:
                yield session
                return
        self.migrate()
        with self.read() as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """One transaction, on a file that `read` has accepted."""
        with opened(self.path, read_only=False) as session:
            if migrating.revision_of(self.path, session) != migrating.revisions()[-1]:
                raise cannot_write(self.path, "an older file has just taken its place")
            session.raw.begin()
            yield session
            session.raw.commit()

    @contextmanager
    def create(self) -> Iterator[Session]:
        """A first transaction. The file gets its name only once that is committed."""
        target = self.path.resolve()
        if not target.parent.is_dir():
            raise cannot_write(self.path, "its folder does not exist")
        require_usable_folder(target)
        draft = hidden_sibling(target)
        try:
            draft.write_bytes(_empty_file(migrating.migrations_folder()))
            with Database(draft).write() as session:
                yield session
            require_checkpoint(draft, self.path)
            if journal_of(target).exists() and not os.path.lexists(target):
                journal_of(target).unlink(missing_ok=True)  # It belonged to a deleted file.
            _name_once(draft, target)
        except OSError as error:
            raise cannot_write(self.path, error.strerror or str(error)) from error
        finally:
            for leftover in (draft, journal_of(draft)):
                with suppress(OSError):
                    leftover.unlink()

    def _back_up(self, revision: str) -> Path:
        stem = f"{self.path.name}.{revision}"
        names = (f"{stem}{f'-{n}' if n else ''}.backup" for n in range(1_000_000))
        backup = next(path for path in map(self.path.with_name, names) if not path.exists())
        with replacing(backup, named=True) as draft:
            copy_database(self.path, draft)
        return backup

    def migrate(self) -> tuple[str, str, Path | None]:
        """The revisions before and after, and the backup if anything was done."""
        after = migrating.revisions()[-1]
        with opened(self.path, read_only=True) as session:
            if migrating.revision_of(self.path, session) == after:
                return after, after, None
        # One hold covers the backup and the upgrade, and another command may have come first.
        with opened(self.path, read_only=False) as session:
            before = migrating.revision_of(self.path, session)
            if before == after:
                return after, after, None
            with stage("Making a backup"):
                backup = self._back_up(before)
            try:
                with stage("Upgrading the file"):
                    migrating.upgrade(session)
            except Exception as error:
                if may_have_committed(error):
                    raise
                raise BudgetlabError(
                    f"Could not upgrade {self.path} from schema {before} to {after}: "
                    f"{first_line(error)}\nIt is unchanged, and still opens with the version "
                    f"that wrote it. A copy is in {backup}."
                ) from error
        logging.getLogger("budgetlab").warning(
            "Upgraded %s from schema %s to %s. The old file is kept as %s.",
            *(self.path, before, after, backup),
        )
        return before, after, backup
