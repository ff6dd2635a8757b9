"""What a file holds for one experiment, and changing that in one transaction."""

import os
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyarrow as pa

from budgetlab.errors import BudgetlabError, require
from budgetlab.formatting import listing, quoted
from budgetlab.market import Floats
from budgetlab.store.database import Database
from budgetlab.store.queries import Query, Row, Session
from budgetlab.version import __version__


def new_key() -> int:
    """Random, so that a key can be chosen before the file is held."""
    return secrets.randbits(63)


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def stamp() -> Row:
    return {"version": __version__, "created_at": now()}


def require_name(kind: str, name: str) -> None:
    whole = isinstance(name, str) and not any("\ud800" <= c <= "\udfff" or c == "\0" for c in name)
    require(whole and bool(name.strip()), f"Give the {kind} a name that is text and is not empty.")


def limits_of(buyers: pa.Table) -> Floats:
    columns = [buyers[name].fill_null(np.inf).to_numpy() for name in ("budget", "max_items")]
    return np.column_stack(columns)


@dataclass
class Changes:
    """What a command will write, gathered while the file is not held."""

    steps: list[tuple[str | Query, pa.Table | list[Row] | None, Row]] = field(default_factory=list)

    def insert(self, table: str, rows: pa.Table | list[Row], /, **constants: Any) -> None:
        self.steps.append((f"_store.{table}", rows, constants))

    def run(self, query: str | Query, /, **values: Any) -> None:
        self.steps.append((query, None, values))

    def delete(self, owner: str, keys: Sequence[int | None]) -> None:
        """Remove the rows of every table whose first column is `owner`."""
        if known := [key for key in keys if key is not None]:
            self.run("catalog/delete", owner=owner, keys=known)

    def apply(self, session: Session) -> None:
        while self.steps:
            target, rows, values = self.steps.pop(0)
            if rows is not None:
                session.insert(str(target), rows, **values)
            elif target == "catalog/delete":
                for table in session.rows("catalog/owned", **values):
                    slots = {"table": table["name"], "owner": values["owner"]}
                    session.run(Query("catalog/delete", slots=slots), **values)
            else:
                session.run(target, **values)


@dataclass(frozen=True)
class Catalog:
    """One experiment as it was when a command began."""

    database: Database
    name: str
    market: Row  # empty if there is no such experiment
    designs: list[Row]
    runs: list[Row]

    @classmethod
    def _read(cls, database: Database, name: str, session: Session) -> "Catalog":
        market = next(
            (row for row in session.rows("catalog/experiments") if row["experiment"] == name), {}
        )
        designs, runs = (
            session.rows(f"catalog/{kind}", market=market.get("market_key"))
            for kind in ("designs", "runs")
        )
        return cls(database, name, market, designs, runs)

    @classmethod
    def peek(cls, database: Database, name: str) -> "Catalog":
        """The experiment, and the file itself, need not exist."""
        if not os.path.lexists(database.path):
            return cls(database, name, {}, [], [])
        with database.read() as session:
            return cls._read(database, name, session)

    @classmethod
    def open(cls, database: Database, name: str) -> "Catalog":
        with database.read() as session:
            catalog = cls._read(database, name, session)
            if not catalog.market:
                names = [quoted(row["experiment"]) for row in session.rows("catalog/experiments")]
                raise BudgetlabError(
                    f"{database.path} has no experiment {quoted(name)}. It has: "
                    f"{listing(names, 20)}.\n"
                    "Choose one with -e, or create it with `budgetlab load`."
                )
        return catalog

    @property
    def key(self) -> int:
        return int(self.market["market_key"])

    @property
    def predicted(self) -> bool:
        return bool(self.market["has_mean"] or self.market["has_sd"])

    def table(self, query: str, /, **values: Any) -> pa.Table:
        with self.database.read() as session:
            return session.table(query, market=self.key, experiment=self.name, **values)

    def rows(self, query: str | Query, /, **values: Any) -> list[Row]:
        with self.database.read() as session:
            return session.rows(query, market=self.key, experiment=self.name, **values)

    def _pick(self, kind: str, rows: list[Row], name: str | None, remedy: str) -> Row:
        found = [row for row in rows if name in (None, row[kind])]
        if not found:
            wanted = f"no {kind}" if name is None else f"no {kind} {quoted(name)}"
            others = f" It has: {listing([quoted(row[kind]) for row in rows], 20)}." if rows else ""
            raise BudgetlabError(
                f"The experiment {quoted(self.name)} has {wanted}.{others}\n{remedy}"
            )
        return found[-1]

    def design(self, name: str | None) -> Row:
        return self._pick("design", self.designs, name, "Make one with `budgetlab design`.")

    def run(self, name: str | None) -> Row:
        remedy = "Make one with `budgetlab assign`, or ingest a log that has a propensity column."
        return self._pick("run", self.runs, name, remedy)

    def new_run(self, name: str | None) -> Row:
        """The key, number and name of the next run."""
        number, taken = len(self.runs) + 1, {run["run"] for run in self.runs}
        free = (f"run-{n}" for n in range(number, 2 * number + 1) if f"run-{n}" not in taken)
        name = next(free) if name is None else name
        require_name("run", name)
        return {
            "run_key": new_key(),
            "market_key": self.key,
            "number": number,
            "run": name,
        } | stamp()

    def keys(self) -> list[int | None]:
        keys = [self.market.get("market_key"), *(design["design_key"] for design in self.designs)]
        return keys + [run[key] for run in self.runs for key in ("run_key", "log_key")]

    def commit(self, changes: Changes) -> None:
        exists = os.path.lexists(self.database.path)
        with self.database.write() if exists or self.market else self.database.create() as session:
            if self._read(self.database, self.name, session).keys() != self.keys():
                raise BudgetlabError(
                    f"Another command changed the experiment {quoted(self.name)} while this one "
                    "worked. Nothing was stored.\nRun this command again."
                )
            changes.apply(session)

    def delete_all(self, changes: Changes) -> None:
        runs = [run["run_key"] for run in self.runs]
        changes.delete("log_key", [run["log_key"] for run in self.runs])
        changes.delete("run_key", runs)
        changes.delete("design_key", [design["design_key"] for design in self.designs])
        changes.delete("owner_key", [self.key, *runs])
        changes.delete("market_key", [self.key])
