"""One budgetlab file. It is held only while reading or writing, never through a computation."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from budgetlab.errors import BudgetlabError
from budgetlab.files import cannot_write, hidden_sibling
from budgetlab.store import migrating
from budgetlab.store.connections import (
    connect,
    explained,
    first_line,
    opened,
    prepare,
    require_duckdb_file,
)
from budgetlab.store.queries import Session

if TYPE_CHECKING:
    from sqlalchemy import Connection


@contextmanager
def _transaction(path: Path) -> Iterator[tuple["Connection", Session]]:
    import sqlalchemy as sa
    from duckdb_sqlalchemy import ConnectionWrapper

    with connect(path, read_only=False) as raw:
        session = prepare(raw)
        engine = sa.create_engine(
            "duckdb://", creator=lambda: ConnectionWrapper(raw), poolclass=sa.NullPool
        )
        with engine.begin() as connection:
            yield connection, session


@dataclass(frozen=True)
class Database:
    path: Path

    @contextmanager
    def read(self, **settings: Any) -> Iterator[Session]:
        require_duckdb_file(self.path)
        with opened(self.path, read_only=True, **settings) as session:
            if migrating.revision_of(self.path, session) == migrating.revisions()[-1]:
                yield session
                return
        self.migrate()
        with opened(self.path, read_only=True, **settings) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """One transaction, on a file that `read` has accepted."""
        require_duckdb_file(self.path)
        with explained(self.path), _transaction(self.path) as (_, session):
            migrating.revision_of(self.path, session)
            yield session

    @contextmanager
    def create(self) -> Iterator[Session]:
        """A first transaction. The file gets its name only once that is committed."""
        target = self.path.resolve()
        if not target.parent.is_dir():
            raise cannot_write(self.path, "its folder does not exist")
        draft = hidden_sibling(target)
        try:
            with explained(self.path):
                with _transaction(draft) as (connection, session):
                    migrating.upgrade(connection)
                    yield session
                if Path(f"{draft}.wal").exists():  # Closing hides a failure to checkpoint.
                    raise cannot_write(self.path, "the disk is full")
            if os.path.lexists(target):
                raise cannot_write(self.path, "another command has just created it")
            Path(f"{target}.wal").unlink(missing_ok=True)  # It belonged to a deleted file.
            draft.rename(target)
        finally:
            for leftover in (draft, Path(f"{draft}.wal")):
                if leftover.exists():
                    leftover.unlink()

    def migrate(self) -> tuple[str, str, Path | None]:
        """The revisions before and after, and the backup if anything was done."""
        require_duckdb_file(self.path)
        with opened(self.path, read_only=True) as session:
            before, after = migrating.revision_of(self.path, session), migrating.revisions()[-1]
        if before == after:
            return before, after, None
        backup = migrating.back_up(self.path, before)
        try:
            with _transaction(self.path) as (connection, _):
                migrating.upgrade(connection)
        except BudgetlabError:
            raise
        except Exception as error:
            raise BudgetlabError(
                f"Could not upgrade {self.path} from schema {before} to {after}: "
                f"{first_line(error)}\nIt is unchanged, and still opens with the version that "
                f"wrote it. A copy is in {backup}."
            ) from error
        logging.getLogger("budgetlab").warning(
            "Upgraded %s from schema %s to %s. The old file is kept as %s.",
            self.path,
            before,
            after,
            backup,
        )
        return before, after, backup
