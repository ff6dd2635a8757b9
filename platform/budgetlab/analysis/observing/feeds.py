"""A run's files, the metrics that they make together, and one part's rows of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from budgetlab.formatting import counted, listing, quoted
from budgetlab.market import Flags, Ints
from budgetlab.store.records.log import LogFile, empty_metric


@dataclass(frozen=True)
class Feeds:
    files: tuple[LogFile, ...]  # in the order of their numbers
    first_new: int = 0  # how many of them were stored before this command

    @property
    def missing_zero(self) -> bool:
        """Said of an event feed, it does not excuse the rows that an impression feed lost."""
        impressions = [file for file in self.files if not file.events]
        return any(file.missing_zero for file in impressions or self.files)

    def empty_is_zero(self, events: bool) -> bool:
        """For the cells of event feeds, or of the impression feed."""
        return any(file.missing_zero for file in self.files) if events else self.missing_zero

    @cached_property
    def columns(self) -> list[str]:
        """The metrics, as they first came. An event feed with no rows yet has only its headers."""
        texts = {name for file in self.files for name in file.texts}
        silent = [file for file in self.files if file.events and not file.row_count]
        names = [name for file in self.files for name in file.metrics]
        names += [name for file in silent for name in file.empty if name not in texts]
        return [*dict.fromkeys(names)]

    def flags(self, test: Callable[[LogFile], bool]) -> Flags:
        return np.array([test(file) for file in self.files], bool)

    def having(self, column: str) -> Flags:
        return self.flags(lambda file: file.has(column))

    def spoiling(self, column: str) -> Flags:
        return self.flags(lambda file: column in (*file.spoilt, *file.texts))

    def doubting(self, column: str) -> Flags:
        """The files in which a row with no number for `column` is unknown, and not 0."""
        lenient = {events: self.empty_is_zero(events) for events in (False, True)}
        strict = self.flags(lambda file: not lenient[file.events])
        return self.spoiling(column) | (self.having(column) & strict)

    def why_incomplete(self, column: str) -> str:
        for file in self.files:
            if column in (*file.spoilt, *file.texts):
                cells = dict(zip(file.spoilt, file.bad_cells, strict=True))
                return (
                    f"The metric {quoted(column)} cannot be estimated: "
                    f"{cells.get(column, f'in {file.name} it is text')}.\nTake that file back with "
                    "`budgetlab drop --file`, correct it, and ingest it again."
                )
        return empty_metric(column)


@dataclass(frozen=True)
class Place:
    file: int  # its number
    row: int


@dataclass(frozen=True)
class Clash:
    """Rows that cannot be taken. Only the coordinator knows how to find their lines."""

    place: Place
    other: Place | None
    item_id: str
    problem: str
    extent: str
    remedy: str


class ClashError(Exception):
    """Its argument is a Clash."""


@dataclass(frozen=True)
class Rows:
    """In the order of their files, and of their rows in those."""

    feeds: Feeds
    table: pa.Table
    file: Ints  # each row's place in feeds.files
    item: Ints  # the item's key; an unknown item gets a number past the last

    def take(self, chosen: Ints) -> "Rows":
        return Rows(self.feeds, self.table.take(chosen), self.file[chosen], self.item[chosen])

    @cached_property
    def is_event(self) -> Flags:
        return self.feeds.flags(lambda file: file.events)[self.file]

    @property
    def is_new(self) -> Flags:
        return self.file >= self.feeds.first_new

    def listed(self, lists: str, name: str) -> NDArray[Any]:
        """Each row's value in its "metrics" or "labels"; anything where its file lacks `name`."""
        names = [getattr(file, lists) for file in self.feeds.files]
        places = np.array([each.index(name) if name in each else 0 for each in names], np.int64)
        flat = pa.compute.list_flatten(self.table[lists]).to_numpy()
        if not len(flat):
            return np.zeros(len(self.file), flat.dtype)
        if all(each == names[0] for each in names):
            return np.asarray(flat[places[0] :: len(names[0])])
        lengths = np.array([*map(len, names)], np.int64)[self.file]
        found: NDArray[Any] = flat.take(
            np.cumsum(lengths) - lengths + places[self.file], mode="clip"
        )
        return found

    def values(self, metric: str) -> NDArray[np.float64]:
        """NaN where a row has none."""
        has = self.feeds.flags(lambda file: metric in file.metrics)[self.file]
        return np.where(has, self.listed("metrics", metric), np.nan)

    def place(self, row: int) -> Place:
        return Place(self.table["file"][row].as_py(), self.table["row"][row].as_py())

    def refuse(self, bad: Ints, other: Ints | None, problem: str, remedy: str) -> None:
        """`other` is, for each bad row, the row that it clashes with."""
        if len(bad):
            ids = self.table["item_id"].take(bad).unique()
            examples = listing([quoted(name) for name in ids[:6]])
            raise ClashError(
                Clash(
                    self.place(int(bad[0])),
                    None if other is None else self.place(int(other[0])),
                    ids[0].as_py(),
                    problem,
                    f"{counted(len(ids), 'such item')}: {examples}",
                    remedy,
                )
            )
