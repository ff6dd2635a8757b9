"""What a command will write, gathered while the file is not held."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from budgetlab.store.queries import Query, Records, Row, Session

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True)
class _Insert:
    table: str
    rows: pa.Table | Records
    constants: Row

    def apply(self, session: Session) -> None:
        session.insert(f"_store.{self.table}", self.rows, **self.constants)


@dataclass(frozen=True)
class _Delete:
    owner: str
    keys: list[int]

    def apply(self, session: Session) -> None:
        for table in session.values("catalog/owned", owner=self.owner):
            slots = {"table": table, "owner": self.owner}
            session.run(Query("catalog/delete", slots=slots), keys=self.keys)


@dataclass(frozen=True)
class _Statement:
    query: str | Query
    values: Row

    def apply(self, session: Session) -> None:
        session.run(self.query, **self.values)


@dataclass
class Changes:
    steps: list[_Insert | _Delete | _Statement] = field(default_factory=list)

    def insert(self, table: str, rows: pa.Table | Records, /, **constants: Any) -> None:
        self.steps.append(_Insert(table, rows, constants))

    def run(self, query: str | Query, /, **values: Any) -> None:
        self.steps.append(_Statement(query, values))

    def delete(self, owner: str, keys: Sequence[int]) -> None:
        """Remove the rows of every table whose first column is `owner`."""
        if keys:
            self.steps.append(_Delete(owner, [*keys]))

    def queued(self, table: str, **constants: Any) -> pa.Table | None:
        """Rows that this command has yet to commit."""
        for step in self.steps:
            if isinstance(step, _Insert) and (step.table, step.constants) == (table, constants):
                return step.rows
        return None

    def apply(self, session: Session) -> None:
        while self.steps:  # Each step's rows are freed once they are written.
            self.steps.pop(0).apply(session)
