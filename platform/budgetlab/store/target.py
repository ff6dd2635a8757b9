"""The experiment that a command is aimed at."""

from dataclasses import dataclass

from budgetlab.store.catalog import Catalog
from budgetlab.store.database import Database


@dataclass(frozen=True)
class Target:
    database: Database
    name: str
    scheduler: str | None = None  # the address of a Dask scheduler

    def open(self) -> Catalog:
        return Catalog.open(self.database, self.name)

    def peek(self) -> Catalog:
        return Catalog.peek(self.database, self.name)
