"""A market's matrices, in parts that are split by item.

A market in the database is a single part. A larger one has Parquet files with the same columns, so
the same SQL and kernels serve both. A step maps over the parts, and adds up what they return.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from budgetlab.errors import BudgetlabError
from budgetlab.files import make_folder, replacing
from budgetlab.market import Floats, Ints, Market, TwoPrices, group_starts
from budgetlab.store.catalog import Catalog
from budgetlab.store.changes import Changes
from budgetlab.store.connections import scratch
from budgetlab.store.database import Database
from budgetlab.store.failures import explained
from budgetlab.store.matrices import MATRICES
from budgetlab.store.part_files import existing_part, glob_literal, part_file
from budgetlab.store.part_files import parts_folder as parts_folder
from budgetlab.store.queries import Query, Row, Session, text_of

Arrays = dict[str, NDArray[Any]]


def _in_order(table: pa.Table) -> pa.Table:
    position = table["position"].to_numpy()
    return table if (position[1:] > position[:-1]).all() else table.take(np.argsort(position))


def _gathered(session: Session, query: str | Query, most: int, values: Row) -> Arrays:
    with session.batches(query, **values) as batches:
        empty, end = batches.schema.empty_table(), 0
        found = {name: np.empty(most, empty[name].to_numpy().dtype) for name in empty.column_names}
        for batch in batches:
            start, end = end, end + len(batch)
            for name, column in found.items():
                column[start:end] = batch[name].to_numpy(zero_copy_only=False)
    position = found.pop("position")[:end]
    order = slice(end) if (position[1:] > position[:-1]).all() else np.argsort(position)
    return {name: found.pop(name)[order] for name in [*found]}


def writable(column: pa.ChunkedArray) -> NDArray[Any]:
    """Arrow may lend a read-only view, for which each kernel would be compiled a second time."""
    values: NDArray[Any] = column.to_numpy()
    return values if values.flags.writeable else values.copy()


@dataclass(kw_only=True)
class Part(ABC):
    market_key: int
    limits: Floats  # (buyers, 2)
    number: int = 0
    count: int = 1  # of the market's parts
    first_item: int = 0  # Keys count from 0 in each part; this many items come before it.
    items: int = 0
    has_mean: bool = True
    has_sd: bool = True
    has_two_prices: bool = False
    exposure: float | None = None  # of the design at hand, which sets what two prices charge

    @abstractmethod
    def _session(self, sql: str, values: Row) -> AbstractContextManager[Session]:
        """Where the matrices that `sql` names can be read, under their names in the database."""

    @abstractmethod
    def keep(self, table: str, key: int, rows: pa.Table) -> None:
        """Store rows of a matrix. They count once the command commits their key."""

    @abstractmethod
    def stash(self, name: str, arrays: Arrays) -> None:
        """Leave arrays for a later task of the same command, on any part."""

    @abstractmethod
    def fetch(self, name: str, last: bool = False) -> Arrays:
        """`last` says that no later task needs them."""

    def table(self, query: str | Query, /, **values: Any) -> pa.Table:
        with self._session(text_of(query), values) as session:
            return session.table(query, market=self.market_key, **values)

    def ordered(self, query: str | Query, /, **values: Any) -> pa.Table:
        return _in_order(self.table(query, **values))

    def arrays(self, query: str | Query, most: int, /, **values: Any) -> Arrays:
        """As `ordered`, for at `most` so many rows of numbers. Nothing is held twice."""
        with self._session(text_of(query), values) as session:
            return _gathered(session, query, most, {"market": self.market_key} | values)

    def columns(self, *expressions: str) -> list[NDArray[Any]]:
        """Of the candidates."""
        named = ", ".join(f"{text} AS column_{k}" for k, text in enumerate(expressions))
        query, key = (
            Query("market/candidates", slots={"columns": named}),
            {"market": self.market_key},
        )
        with self._session(text_of(query), key) as session:
            (count,) = session.values("market/candidate_count", **key)
            return [*_gathered(session, query, count, key).values()]

    def market(self) -> Market:
        return self._listed_market().at_exposure(self.exposure)

    def _listed_market(self) -> Market:
        wanted = ["item_key", "buyer_key", "cost", "control", "treatment"]
        wanted += ["coalesce(mean, 1)"] * self.has_mean + ["coalesce(sd, 0)"] * self.has_sd
        item, *columns = self.columns(*wanted)
        if not self.has_mean:
            columns.insert(4, np.ones(len(item)))
        if not self.has_sd:
            columns.append(np.zeros(len(item)))
        market = Market(group_starts(item, self.items), *columns, *self.limits.T.copy())
        if not self.has_two_prices:
            return replace(market, has_mean=self.has_mean)
        control, treatment = self.columns(
            "coalesce(control_cost, 0)", "coalesce(treatment_cost, 0)"
        )
        return replace(
            market, has_mean=self.has_mean, prices=TwoPrices(control, treatment, market.cost)
        )

    def outcomes(self) -> Floats:
        return self.columns("coalesce(outcome, 0)")[0]

    def item_ids(self) -> pa.ChunkedArray:
        return self.ordered("market/item_ids")["item_id"]

    def item_keys(self, ids: pa.ChunkedArray) -> Ints:
        """Each id's item, or −1 where this part has none of that name."""
        wanted = pa.table({"item_id": ids, "place": np.arange(len(ids), dtype=np.int32)})
        found, keys = self.table("market/item_keys", wanted=wanted), np.full(len(ids), -1)
        keys[found["place"].to_numpy()] = found["item_key"].to_numpy()
        return keys

    def served(self, run_key: int) -> pa.Table:
        return self.ordered("run/served", run=run_key)

    def probability(self, design_key: int) -> Floats:
        return writable(self.ordered("design/probabilities", design=design_key)["probability"])


@dataclass(kw_only=True)
class WholePart(Part):
    """The market lies in the database, and so its tasks run in this process."""

    database: Database
    changes: Changes
    catalog: Catalog | None = None  # A market that is still being loaded has none.
    loaded: Market | None = None
    _stashed: dict[str, Arrays] = field(default_factory=dict)

    def _session(self, sql: str, values: Row) -> AbstractContextManager[Session]:
        return self.catalog.session() if self.catalog else self.database.read()

    def keep(self, table: str, key: int, rows: pa.Table) -> None:
        self.changes.insert(table, rows, **{MATRICES[table].owner: key})

    def stash(self, name: str, arrays: Arrays) -> None:
        self._stashed[name] = arrays

    def fetch(self, name: str, last: bool = False) -> Arrays:
        return self._stashed.pop(name) if last else self._stashed[name]

    def item_keys(self, ids: pa.ChunkedArray) -> Ints:
        if self.catalog:
            return super().item_keys(ids)
        return np.array(pc.index_in(ids, self.item_ids()).fill_null(-1), np.int64)

    def served(self, run_key: int) -> pa.Table:
        """A run's file is written before the run is committed, so its draws may still be queued."""
        draws = self.changes.queued("draws", run_key=run_key)
        if draws is None:
            return super().served(run_key)
        return draws.filter(~draws["throttled"].to_numpy())

    def _listed_market(self) -> Market:
        self.loaded = self.loaded or super()._listed_market()
        return self.loaded


@dataclass(kw_only=True)
class ParquetPart(Part):
    """Every worker must see `folder` at the same path. Each write is atomic, and safe to repeat."""

    folder: Path
    exchange: str  # this command's folder for stashed arrays

    @contextmanager
    def _session(self, sql: str, values: Row) -> Iterator[Session]:
        """A query names each matrix's key as $market, $design, $run or $log."""
        keys = {"market": self.market_key} | values
        with explained(self.folder), scratch() as session:
            session.raw.execute("CREATE SCHEMA _store")
            for table in MATRICES.keys() & {*re.findall(r"_store\.(\w+)", sql)}:
                key = keys[MATRICES[table].owner.removesuffix("_key")]
                file = glob_literal(existing_part(self.folder, table, key, self.number))
                absent = "".join(
                    f" UNION ALL BY NAME SELECT NULL::{kind} AS {column} WHERE false"
                    for column, kind in MATRICES[table].optional.items()
                )
                source = f"read_parquet({file}, hive_partitioning = false)"
                session.raw.execute(f"CREATE VIEW _store.{table} AS FROM {source}{absent}")
            yield session

    def keep(self, table: str, key: int, rows: pa.Table) -> None:
        import pyarrow.parquet

        path, owner = part_file(self.folder, table, key, self.number), MATRICES[table].owner
        make_folder(path.parent)
        rows = rows.append_column(owner, pa.repeat(pa.scalar(key, pa.int64()), len(rows)))
        with replacing(path) as draft, draft.open("wb") as file:
            pyarrow.parquet.write_table(rows, file, use_dictionary=[owner])

    def stash(self, name: str, arrays: Arrays) -> None:
        make_folder((path := self.folder / self.exchange / name).parent)
        with replacing(path) as draft, draft.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]

    def fetch(self, name: str, last: bool = False) -> Arrays:
        try:
            with np.load(self.folder / self.exchange / name) as arrays:
                return dict(arrays)
        except FileNotFoundError:
            raise BudgetlabError(
                f"{self.folder / self.exchange} lacks {name}, which this command had written.\n"
                "Let every worker see the folder at the same path, and run this command again."
            ) from None


def parts_of(catalog: Catalog, changes: Changes, limits: Floats, exchange: str) -> list[Part]:
    market = catalog.market
    sizes, key = market.part_items, catalog.key
    if sizes is None:
        items = catalog.market.items
        return [
            WholePart(
                market_key=key,
                limits=limits,
                has_mean=market.has_mean,
                has_sd=market.has_sd,
                has_two_prices=market.has_two_prices,
                items=items,
                database=catalog.database,
                catalog=catalog,
                changes=changes,
            )
        ]
    folder, starts = parts_folder(catalog.database, key), np.cumsum([0, *sizes]).tolist()
    return [
        ParquetPart(
            market_key=key,
            limits=limits,
            has_mean=market.has_mean,
            has_sd=market.has_sd,
            has_two_prices=market.has_two_prices,
            number=k,
            count=len(sizes),
            first_item=starts[k],
            items=size,
            folder=folder,
            exchange=exchange,
        )
        for k, size in enumerate(sizes)
    ]
