"""Where a market's Parquet parts lie, and the SQL that reads all of them as one table."""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path

from budgetlab.errors import BudgetlabError
from budgetlab.store.database import Database
from budgetlab.store.queries import Query, Session, identifier, literal
from budgetlab.store.records.market import StoredMarket

Columns = Mapping[str, str]  # the SQL type of each
PART_KEYS = ("item_key", "position")  # They count from 0 in each part.


def parts_folder(database: Database, market_key: int) -> Path:
    return Path(f"{database.path.resolve()}.parts", str(market_key))


def part_file(folder: Path, matrix: str, key: int, number: int) -> Path:
    return folder / f"{matrix}-{key}" / f"part-{number:05}.parquet"


def existing_part(folder: Path, matrix: str, key: int, number: int) -> Path:
    if not (file := part_file(folder, matrix, key, number)).exists():
        raise BudgetlabError(
            f"{file.parent} lacks {file.name}.\nKeep the whole folder of parts beside the "
            "database, under the database's name and .parts, and let every worker see it at the "
            "same path."
        )
    return file


def glob_literal(path: Path) -> str:
    """DuckDB takes a path for a pattern."""
    return literal("".join(f"[{c}]" if c in "*?[" else c for c in str(path)))


def _listed(files: list[Path]) -> str:
    return f"[{', '.join(map(glob_literal, files))}]"


@dataclass(frozen=True)
class _Stored:
    matrix: str
    key: int


@dataclass(frozen=True)
class PartFiles:
    """The committed files of one market. What a command is still writing is no part of it."""

    session: Session
    folder: Path
    market: StoredMarket

    @cached_property
    def _stored(self) -> list[_Stored]:
        return self.session.records(_Stored, "catalog/matrices", market=self.market.market_key)

    def _files(self, stored: _Stored) -> list[Path]:
        parts = range(len(self.market.part_items or ()))
        return [existing_part(self.folder, stored.matrix, stored.key, number) for number in parts]

    def of(self, table: str) -> list[list[Path]]:
        """For each design, run or log that has rows of the matrix, a file for each part."""
        return [self._files(stored) for stored in self._stored if stored.matrix == table]

    def require_new(self, old_keys: Set[int]) -> None:
        """Before a commit: the files of all its new keys are there."""
        for stored in self._stored:
            if stored.key not in old_keys:
                self._files(stored)

    @cached_property
    def starts(self) -> dict[str, list[int]]:
        """For each of PART_KEYS, where every part begins and where the last one ends."""
        (files,) = self.of("candidates")
        candidates = self.session.values(
            Query("catalog/part_rows", slots={"files": _listed(files)})
        )
        sizes = (self.market.part_items or (), candidates)
        return {key: [0, *accumulate(each)] for key, each in zip(PART_KEYS, sizes, strict=True)}

    def selects(self, table: str, columns: Columns, only: int | None = None) -> list[str]:
        """SELECTs that together give the matrix, or `only` one part, with the market's own keys."""
        chosen = slice(None) if only is None else slice(only, only + 1)
        return [self._select(files[chosen], columns, chosen) for files in self.of(table)]

    def _select(self, files: list[Path], columns: Columns, chosen: slice) -> str:
        source = f"read_parquet({_listed(files)}, hive_partitioning = false, union_by_name = true)"
        present = {row[0] for row in self.session.raw.execute(f"DESCRIBE FROM {source}").fetchall()}

        def value(name: str) -> str:
            if name in PART_KEYS and name in present:
                return f"{name} + ({self.starts[name][chosen]}::BIGINT[])[file_index::BIGINT + 1]"
            return f"{identifier(name) if name in present else 'NULL'}::{columns[name]}"

        values = ", ".join(f"{value(name)} AS {identifier(name)}" for name in columns)
        return f"SELECT {values} FROM {source}"


def markets_in_parts(database: Database, session: Session, only: str | None) -> list[PartFiles]:
    return [
        PartFiles(session, parts_folder(database, market.market_key), market)
        for market in session.records(StoredMarket, "catalog/experiments")
        if market.in_parts and only in (None, market.experiment)
    ]
