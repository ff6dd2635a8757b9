"""Read and check the buyers."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.inputs.layout import BUYERS, ReadOptions
from budgetlab.inputs.reading.sources import Sources
from budgetlab.inputs.reading.table import Provenance, read_input
from budgetlab.inputs.values import checked, require_distinct, require_numbers, segment_lists


@dataclass(frozen=True)
class Buyers:
    table: pa.Table  # buyer_id, budget, max_items and segments, in the byte order of the ids
    columns: list[str]  # the names of the segments
    name: str
    provenance: Provenance


def read_buyers(sources: Sources, options: ReadOptions) -> Buyers:
    with read_input(sources, BUYERS, options) as rows:
        if not rows.rows:
            raise BudgetlabError(f"{rows.name} has no rows.\nList each buyer with its budget.")
        require_distinct(rows, "buyer_id", "buyer")
        budget = checked(rows, "budget", lowest=0)
        caps = rows.columns.get("max_items", pa.chunked_array([pa.nulls(rows.rows, pa.float64())]))
        given = caps.fill_null(0).to_numpy()
        require_numbers(rows, "max_items", given, lowest=0)
        rows.refuse(
            given != np.floor(given),
            lambda row: f"max_items {given[row]:g} is not a whole number",
            "Round it down, or leave it empty for no cap.",
        )
    columns = {"buyer_id": rows.columns["buyer_id"], "budget": budget, "max_items": caps}
    table = pa.table(columns | {"segments": segment_lists(rows.extras, rows.rows)})
    return Buyers(table.sort_by("buyer_id"), [*rows.extras], rows.name, rows.provenance)
