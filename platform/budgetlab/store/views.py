"""The public views over other rows: with those in Parquet parts, or with only some items.

A stored view sees only the file's tables. So each one that reads a matrix is made again, from the
file's own definition, as a temporary view of the same name over the rows that are wanted.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from budgetlab.errors import BudgetlabError
from budgetlab.store.matrices import MATRICES
from budgetlab.store.part_files import PART_KEYS, Columns, PartFiles
from budgetlab.store.queries import Query, Session, identifier, literal

Source = Callable[[str], str]  # from the name of a matrix to the SELECT that stands for it

# DuckDB keeps a view's SQL in a normal form, with AS before every alias.
_INTERNAL = re.compile(r'\b_store\."?(\w+)"?( AS )?')
_PUBLIC = re.compile(r'(?:FROM|JOIN)\s+\(*"?(\w+)')


@dataclass(frozen=True)
class _Relation:
    name: str  # with its schema, unless it is public
    definition: str | None  # the SELECT of a view
    columns: list[str]
    types: list[str]
    is_users: bool  # Ours have comments.


@dataclass
class Views:
    session: Session
    _relations: dict[str, _Relation] = field(init=False)

    def __post_init__(self) -> None:
        found = self.session.records(_Relation, "catalog/relations")
        self._relations = {relation.name: relation for relation in found}

    def columns(self, matrix: str) -> Columns:
        table = self._relations[f"_store.{matrix}"]
        return dict(zip(table.columns, table.types, strict=True))

    def public(self) -> list[str]:
        return [name for name in self._relations if self._is_public(name)]

    def every(self) -> list[str]:
        return [name for name in self._relations if "." not in name]

    def _is_public(self, name: str) -> bool:
        return "." not in name and "experiment" in self._relations[name].columns

    def named_in(self, sql: str) -> list[str]:
        """The views that it may read, users' own included."""
        words = {*re.findall(r"\w+", sql.lower())}
        return [name for name in self.every() if name.lower() in words]

    def _reads(self, name: str, readers: tuple[str, ...] = ()) -> list[str]:
        """What a relation reads, at any depth, with each one after those that it reads itself."""
        select = self._relations[name].definition or ""
        direct = [f"_store.{found[0]}" for found in _INTERNAL.findall(select)]
        if "." not in name:  # Only public views are built on other public ones.
            is_users = self._relations[name].is_users
            direct += self.named_in(select) if is_users else _PUBLIC.findall(select)
        readers = (*readers, name)
        known = (each for each in direct if each in self._relations and each not in readers)
        found = (deeper for each in known for deeper in (*self._reads(each, readers), each))
        return [*dict.fromkeys(found)]

    def matrices(self, name: str) -> list[str]:
        read = {name, *self._reads(name)}
        return [matrix for matrix in MATRICES if f"_store.{matrix}" in read]

    def is_by_item(self, view: str) -> bool:
        """Whether the view of a market is the views of any split of its items, put together."""
        matrices = self.matrices(view)
        keyed = all(self.columns(matrix).keys() & {*PART_KEYS} for matrix in matrices)
        return "item_id" in self._relations[view].columns and "items" in matrices and keyed

    def script(self, views: Iterable[str], source: Source, only: str | None = None) -> list[str]:
        """Statements after which these views read `source`, and show `only` one experiment."""
        needed = dict.fromkeys(each for view in views for each in (*self._reads(view), view))
        changed = [name for name in needed if self.matrices(name) or (only and "." not in name)]

        def renamed(found: re.Match[str]) -> str:
            if (name := f"_store.{found[1]}") not in changed:
                return found[0]
            return identifier(name) + (found[2] or f" AS {identifier(found[1])}")

        def select(name: str) -> str:
            stored = self._relations[name].definition
            if stored is None:
                return source(name.removeprefix("_store."))
            text = _INTERNAL.sub(renamed, stored)
            return of_experiment(f"({text})", only) if only and self._is_public(name) else text

        return [f"CREATE OR REPLACE TEMP VIEW {identifier(n)} AS\n{select(n)}" for n in changed]

    def replace(self, views: Iterable[str], source: Source, only: str | None = None) -> None:
        for statement in self.script(views, source, only):
            self.session.raw.execute(statement)


@dataclass
class WithParts:
    """A Source: the file's own rows, and those of the markets in parts."""

    views: Views
    markets: list[PartFiles]
    files: list[Path] = field(default_factory=list)  # all that its SELECTs read

    def __call__(self, matrix: str) -> str:
        columns, selects = self.views.columns(matrix), [f"SELECT * FROM _store.{matrix}"]
        for market in self.markets:
            try:
                selects += market.selects(matrix, columns)
                self.files += [file for files in market.of(matrix) for file in files]
            except BudgetlabError as error:  # Only a query that does read these rows fails.
                nulls = ", ".join(["NULL"] * len(columns))
                selects.append(f"SELECT {nulls} WHERE error({literal(str(error))})")
        return "\nUNION ALL ".join(selects)


def show_as_asked(
    session: Session, sql: str, markets: list[PartFiles], only: str | None = None
) -> list[Path]:
    """Prepare the views that `sql` may read, and return the Parquet files that they need."""
    if not markets and only is None:
        return []
    views = Views(session)
    source = WithParts(views, markets)
    views.replace(views.named_in(sql), source, only)
    return source.files


def of_experiment(view: str, experiment: str) -> str:
    return str(Query("catalog/export", slots={"view": view, "experiment": literal(experiment)}))
