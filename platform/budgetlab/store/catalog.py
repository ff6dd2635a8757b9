"""What a file holds for one experiment, and changing that in one transaction."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

from budgetlab.assembling import Record
from budgetlab.errors import BudgetlabError, require
from budgetlab.formatting import listing, quoted
from budgetlab.progress import stage
from budgetlab.store.changes import Changes
from budgetlab.store.connections import is_open
from budgetlab.store.database import Database
from budgetlab.store.part_files import PartFiles, parts_folder
from budgetlab.store.queries import Query, Session, text_of
from budgetlab.store.records.design import Run, StoredDesign
from budgetlab.store.records.log import LogFile, StoredFile, StoredLog
from budgetlab.store.records.market import Period, StoredMarket
from budgetlab.store.views import show_as_asked

if TYPE_CHECKING:
    import pyarrow as pa

    from budgetlab.market import Floats

Named = TypeVar("Named")


def require_name(kind: str, name: str) -> None:
    whole = isinstance(name, str) and not any("\ud800" <= c <= "\udfff" or c == "\0" for c in name)
    require(whole and bool(name.strip()), f"Give the {kind} a name that is text and is not empty.")


def limits_of(buyers: pa.Table) -> Floats:
    import numpy as np

    columns = [buyers[name].fill_null(np.inf).to_numpy() for name in ("budget", "max_items")]
    return np.column_stack(columns)


@dataclass(frozen=True)
class Catalog:
    """One experiment as it was when a command began. Designs and runs are oldest first."""

    database: Database
    name: str
    found: StoredMarket | None = None
    designs: tuple[StoredDesign, ...] = ()
    runs: tuple[Run, ...] = ()
    periods: tuple[Period, ...] = ()  # none where a budget holds for the whole experiment

    @classmethod
    def _read(cls, database: Database, name: str, session: Session) -> Catalog:
        markets = session.records(StoredMarket, "catalog/experiments")
        market = next((each for each in markets if each.experiment == name), None)
        if market is None:
            return cls(database, name)
        key = market.market_key
        logs = {log.run_key: log for log in session.records(StoredLog, "catalog/logs", market=key)}
        runs = session.records(Run, "catalog/runs", market=key)
        return cls(
            database,
            name,
            market,
            tuple(session.records(StoredDesign, "catalog/designs", market=key)),
            tuple(replace(run, log=logs.get(run.run_key)) for run in runs),
            tuple(session.records(Period, "catalog/periods", market=key)),
        )

    @classmethod
    def peek(cls, database: Database, name: str) -> Catalog:
        """The experiment, and the file itself, need not exist."""
        if not os.path.lexists(database.path):
            return cls(database, name)
        with database.read() as session:
            return cls._read(database, name, session)

    @classmethod
    def open(cls, database: Database, name: str) -> Catalog:
        with database.read() as session:
            catalog = cls._read(database, name, session)
            if catalog.found is None:
                markets = session.records(StoredMarket, "catalog/experiments")
                raise BudgetlabError(
                    f"{database.path} has no experiment {quoted(name)}. It has: "
                    f"{listing([quoted(each.experiment) for each in markets], 20)}.\n"
                    "Choose one with -e, or create it with `budgetlab load`."
                )
        return catalog

    @contextmanager
    def session(self) -> Iterator[Session]:
        """A read of the file, in which all that this catalog lists is still there."""
        checked = is_open(self.database.path)
        with self.database.read() as session:
            if not checked and self.found and not self.keys() <= self._keys_now(session):
                raise self._overtaken()
            yield session

    def _keys_now(self, session: Session) -> set[int]:
        return set(session.values("catalog/keys", experiment=self.name))

    def _overtaken(self) -> BudgetlabError:
        return BudgetlabError(
            f"Another command changed the experiment {quoted(self.name)} while this one "
            "worked. Nothing was stored.\nRun this command again."
        )

    @property
    def market(self) -> StoredMarket:
        assert self.found is not None, "only `peek` gives a catalog without a market"
        return self.found

    @property
    def key(self) -> int:
        return self.market.market_key

    def _part_files(self, session: Session) -> PartFiles:
        return PartFiles(session, parts_folder(self.database, self.key), self.market)

    def _include_parts(self, session: Session, query: str | Query) -> None:
        views = re.findall(r"(?:FROM|JOIN)\s+(?!_store)(\w+)", text_of(query))
        if self.market.in_parts and views:
            show_as_asked(session, " ".join(views), [self._part_files(session)])

    def table(self, query: str | Query, /, **values: Any) -> pa.Table:
        """The public views hold the rows of a market in parts too."""
        with self.session() as session:
            self._include_parts(session, query)
            return session.table(query, market=self.key, experiment=self.name, **values)

    def records(self, kind: type[Record], query: str | Query, /, **values: Any) -> list[Record]:
        with self.session() as session:
            self._include_parts(session, query)
            return session.records(kind, query, market=self.key, experiment=self.name, **values)

    def files(self, owner_key: int) -> list[StoredFile]:
        return self.records(StoredFile, "catalog/files", owner=owner_key)

    def _pick(self, kind: str, known: Mapping[str, Named], name: str | None, remedy: str) -> Named:
        if not known or (name is not None and name not in known):
            wanted = f"no {kind}" if name is None else f"no {kind} {quoted(name)}"
            others = f" It has: {listing([*map(quoted, known)], 20)}." if known else ""
            raise BudgetlabError(
                f"The experiment {quoted(self.name)} has {wanted}.{others}\n{remedy}"
            )
        return known[[*known][-1] if name is None else name]

    def design(self, name: str | None) -> StoredDesign:
        """The named design, or else the latest."""
        known = {design.design: design for design in self.designs}
        return self._pick("design", known, name, "Make one with `budgetlab design`.")

    def run(self, name: str | None) -> Run:
        """The named run, or else the latest."""
        remedy = "Make one with `budgetlab assign`, or ingest a log that has a propensity column."
        return self._pick("run", {run.run: run for run in self.runs}, name, remedy)

    def log_files(self, run: Run) -> list[LogFile]:
        return self.records(LogFile, "log/files", log=run.log.log_key) if run.log else []

    def design_of(self, run: Run) -> StoredDesign | None:
        return None if run.design is None else self.design(run.design)

    def new_run(self, name: str | None, source: str) -> Run:
        number = 1 + max((run.number for run in self.runs), default=0)
        taken = {run.run for run in self.runs}
        free = (f"run-{n}" for n in range(number, 2 * number + 1) if f"run-{n}" not in taken)
        name = next(free) if name is None else name
        require_name("run", name)
        return Run(market_key=self.key, number=number, run=name, source=source)

    def keys(self) -> set[int]:
        """Every change that matters to another command adds or removes one of these."""
        return {
            *([self.key] if self.found else []),
            *(design.design_key for design in self.designs),
            *(run.run_key for run in self.runs),
            *(run.log.log_key for run in self.runs if run.log),
        }

    def require_unchanged(self, session: Session) -> None:
        if self._keys_now(session) != self.keys():
            raise self._overtaken()

    def commit(self, changes: Changes) -> None:
        exists = os.path.lexists(self.database.path)
        transaction = self.database.write if exists or self.found else self.database.create
        with stage("Storing"), transaction() as session:
            self.require_unchanged(session)
            changes.apply(session)
            if self.found and self.market.in_parts:
                self._part_files(session).require_new(self.keys())

    def delete_all(self, changes: Changes) -> None:
        for owner in ("log_key", "run_key", "design_key", "owner_key", "market_key"):
            changes.delete(owner, [*self.keys()])
