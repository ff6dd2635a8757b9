"""Put the items in arrival order, with or without an items file."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted
from budgetlab.inputs.layout import ITEMS, ReadOptions
from budgetlab.inputs.reading.sources import Sources
from budgetlab.inputs.reading.table import Input, Provenance, read_input
from budgetlab.inputs.values import (
    checked,
    numbered,
    places_in,
    require_distinct,
    segment_lists,
)
from budgetlab.market import Ints


@dataclass(frozen=True)
class Items:
    table: pa.Table  # as it is stored
    columns: list[str] = field(default_factory=list)
    provenance: Provenance = field(default_factory=Provenance)


def _table(ids: pa.ChunkedArray, given: dict[str, pa.Array]) -> pa.Table:
    """An absent column is left out, and so stored as NULL."""
    return pa.table({"item_key": np.arange(len(ids), dtype=np.int32), "item_id": ids} | given)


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


def order_items(
    candidates: Input, sources: Sources | None, options: ReadOptions
) -> tuple[Items, Ints]:
    """The items, and the number of each candidate's item."""
    number, seen = numbered(candidates.columns["item_id"])
    if sources is None:
        return Items(_table(seen, {})), number
    with read_input(sources, ITEMS, options) as rows:
        require_distinct(rows, "item_id", "item")
        ids, arrival = rows.columns["item_id"], _arrival(rows)
    listed = places_in(seen, ids)
    candidates.refuse(
        (listed < 0)[number],
        lambda row: f"item {quoted(candidates.text('item_id', row))} is not in {rows.name}",
        f"Add the item to {rows.name} or remove these rows.",
    )
    if arrival:
        keys = pa.table(arrival | {"item_id": ids})
        order = pc.sort_indices(
            keys, [(name, "ascending") for name in keys.column_names]
        ).to_numpy()
    else:
        order = np.concatenate(
            [listed, np.setdiff1d(np.arange(len(ids)), listed, assume_unique=True)]
        )
    rank = np.empty(len(ids), np.int64)
    rank[order] = np.arange(len(ids))
    given = arrival | ({"segments": segment_lists(rows.extras, rows.rows)} if rows.extras else {})
    table = _table(ids.take(order), {name: column.take(order) for name, column in given.items()})
    return Items(table, [*rows.extras], rows.provenance), rank[listed][number]
