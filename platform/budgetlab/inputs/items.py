"""Put the items in arrival order, with or without an items file."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import BudgetlabError
from budgetlab.inputs.layout import ITEMS, Column, Kind, ReadOptions
from budgetlab.inputs.reading.sources import Sources
from budgetlab.inputs.reading.table import Input, Provenance, read_input
from budgetlab.inputs.values import (
    checked,
    numbered,
    places_in,
    refuse_unknown,
    require_distinct,
    segment_lists,
    tie_breakers,
)
from budgetlab.market import Indices

_TIME = Column("arrival", Kind.TIME, otherwise=" --budget-period needs the time of each item.")
_TIMED = replace(
    ITEMS, columns=tuple(_TIME if each.name == "arrival" else each for each in ITEMS.columns)
)


@dataclass(frozen=True)
class Items:
    table: pa.Table  # as it is stored, but for item_key. An absent column is left out.
    columns: list[str] = field(default_factory=list)
    name: str = ""
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def arrival_columns(self) -> list[str]:
        return [name for name in self.table.column_names if name.startswith("arrival")]


def _arrival(rows: Input) -> dict[str, pa.ChunkedArray]:
    arrival = rows.columns.get("arrival")
    if arrival is None:
        return {}
    if pa.types.is_string(arrival.type):
        raise BudgetlabError(
            f"{rows.name}: arrival mixes numbers and times.\nUse one of them throughout."
        )
    if pa.types.is_floating(arrival.type):
        return {"arrival": pa.chunked_array([checked(rows, "arrival")])}
    missing = pc.is_null(arrival).to_numpy()
    rows.refuse(
        missing, lambda _: "arrival is missing", "Give every item one, or remove the column."
    )
    return {"arrival_time": arrival}


def read_items(sources: Sources, options: ReadOptions, timed: bool = False) -> Items:
    """In order of arrival, if they have one. With `timed` they must, and it must be a time."""
    with read_input(sources, _TIMED if timed else ITEMS, options) as rows:
        require_distinct(rows, "item_id", "item")
        ids, arrival = rows.columns["item_id"], _arrival(rows)
    segments = {"segments": segment_lists(rows.extras, rows.rows)} if rows.extras else {}
    table = pa.table({"item_id": ids} | arrival | segments)
    if arrival:
        keys = pa.table(arrival | tie_breakers(rows) | {"item_id": ids})
        table = table.take(
            pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names])
        )
    return Items(table, [*rows.extras], rows.name, rows.provenance)


def order_items(candidates: Input, items: Items | None) -> tuple[Items, Indices]:
    """The items, and each candidate's item. Without arrival, their first rows set the order."""
    number, seen = numbered(candidates.columns["item_id"])
    if items is None:
        return Items(pa.table({"item_id": seen})), number.astype(np.int32)
    ids = items.table["item_id"]
    listed = places_in(seen, ids)
    if listed.min() < 0:
        refuse_unknown(candidates, "item_id", (listed < 0)[number], ids, items.name)
    if items.arrival_columns:
        return items, listed.astype(np.int32)[number]
    order = np.concatenate([listed, np.setdiff1d(np.arange(len(ids)), listed, assume_unique=True)])
    return replace(items, table=items.table.take(order)), number.astype(np.int32)
