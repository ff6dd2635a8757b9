"""One command's work on a market: map over its parts, then commit once."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.execution.workers import Threads, Workers, open_workers
from budgetlab.market import Floats, Market
from budgetlab.progress import tracked
from budgetlab.store.catalog import Catalog, limits_of
from budgetlab.store.changes import Changes
from budgetlab.store.parts import Part, parts_folder, parts_of
from budgetlab.store.records import new_key
from budgetlab.store.records.design import StoredDesign
from budgetlab.store.target import Target

Returned = TypeVar("Returned")


def added(left: Any, right: Any) -> Any:
    """Numbers and arrays add up, and so do tuples and dicts of them."""
    if isinstance(left, tuple):
        sums = [added(*pair) for pair in zip(left, right, strict=True)]
        return type(left)(*sums) if hasattr(left, "_fields") else tuple(sums)
    if isinstance(left, dict):
        return {name: added(value, right[name]) for name, value in left.items()}
    return None if left is None else left + right


@dataclass
class Work:
    catalog: Catalog
    changes: Changes
    parts: list[Part]
    workers: Workers
    buyers: pa.Table

    @cached_property
    def limits(self) -> Floats:
        return limits_of(self.buyers)

    @property
    def in_parts(self) -> bool:
        return self.catalog.market.in_parts

    def under(self, design: StoredDesign | None) -> "Work":
        """The same work, on a market whose `cost` is what this design charges."""
        exposure = design.exposure if design else None
        return replace(self, parts=[replace(part, exposure=exposure) for part in self.parts])

    def map(self, task: Callable[[Part], Returned], label: str = "Working") -> Iterator[Returned]:
        try:
            yield from tracked(self.workers.map(task, self.parts), label, len(self.parts))
        except (BudgetlabError, OSError):
            if self.in_parts:  # Another command's commit removes the files of this one.
                with self.catalog.database.read() as session:
                    self.catalog.require_unchanged(session)
            raise

    def total(self, task: Callable[[Part], Returned], label: str = "Working") -> Returned:
        results = self.map(task, label)
        total = next(results)
        for result in results:
            total = added(total, result)
        return total

    def whole_market(self, purpose: str) -> Market:
        if self.in_parts:
            raise BudgetlabError(
                f"{purpose} needs the whole market at once, and this one is in Parquet parts.\n"
                "Load a sample of it as another experiment, without --parts."
            )
        return self.parts[0].market()

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Keep the file open over a series of queries, so that they share what it has read."""
        with nullcontext() if self.in_parts else self.catalog.session():
            yield

    def commit(self) -> None:
        """Afterwards, remove any matrix that the database no longer refers to."""
        matrices = [*parts_folder(self.catalog.database, self.catalog.key).glob("*-*")]
        before = self.catalog.keys()
        self.catalog.commit(self.changes)
        if not matrices:
            return
        # A command that is writing others can no longer commit, once the keys have changed.
        with suppress(BudgetlabError), self.catalog.database.read():  # It is stored in any case.
            after = Catalog.open(self.catalog.database, self.catalog.name).keys()
            for matrix in matrices if after != before else ():
                if (key := matrix.name.rpartition("-")[2]).isdigit() and int(key) not in after:
                    shutil.rmtree(matrix, ignore_errors=True)


@contextmanager
def part_workers(in_parts: bool, scheduler: str | None) -> Iterator[Workers]:
    """Without a cluster, parts are taken one by one, which keeps memory flat."""
    if scheduler is None:
        yield Threads(1)
        return
    with open_workers(scheduler) as workers:
        if not in_parts:
            raise BudgetlabError(
                "This step uses a cluster only for a market in Parquet parts.\n"
                "Load the market with --parts, or leave out --scheduler."
            )
        yield workers


@contextmanager
def working(target: Target) -> Iterator[Work]:
    with target.database.read():
        catalog = target.open()
        buyers = catalog.table("market/buyers")
    changes, exchange = Changes(), f"exchange-{new_key()}"
    try:
        with part_workers(catalog.market.in_parts, target.scheduler) as workers:
            parts = parts_of(catalog, changes, limits_of(buyers), exchange)
            yield Work(catalog, changes, parts, workers, buyers)
    finally:
        shutil.rmtree(parts_folder(catalog.database, catalog.key) / exchange, ignore_errors=True)
