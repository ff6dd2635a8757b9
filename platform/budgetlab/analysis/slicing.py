"""Put rows into separate analyses, by a column of the buyers or of the items."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.execution.work import Work
from budgetlab.formatting import listing, quoted
from budgetlab.inputs.reading.headers import normalise
from budgetlab.store.parts import Part
from budgetlab.store.queries import Row


@dataclass(frozen=True)
class Slicing:
    """How rows are put into separate analyses."""

    column: str | None = None
    labels: list[str | None] = field(default_factory=lambda: [None])
    query: str = "whole"
    values: Row = field(default_factory=dict)


_MOST_SEGMENTS = 200_000


def _item_labels(column: int, part: Part) -> list[str | None]:
    return list(part.table("market/item_segments", column=column)["label"].to_pylist())


def slicing_by(work: Work, asked: str) -> Slicing:
    market, (side, dot, rest) = work.catalog.market, asked.partition(".")
    sides = {"buyer": ["buyer_id", *market.buyer_columns], "item": market.item_columns}
    name = normalise(rest if dot and side in sides else asked)
    holders = [
        kind
        for kind, names in sides.items()
        if name in names and (not dot or side not in sides or side == kind)
    ]
    if len(holders) != 1:
        known = listing([*sides["buyer"], *sides["item"]], 30)
        raise BudgetlabError(
            f"Both buyers and items have the column {quoted(name)}.\n"
            f"Write buyer.{name} or item.{name}."
            if holders
            else f"Neither buyers nor items have a column {quoted(asked)}.\nChoose from: {known}."
        )
    place, column = (
        sides[holders[0]].index(name),
        f"{side}.{name}" if all(name in names for names in sides.values()) else name,
    )
    if holders == ["item"]:
        values = work.total(partial(_item_labels, place + 1))
    else:
        values = (
            [row[place - 1] for row in work.buyers["segments"].to_pylist()]
            if place
            else work.buyers["buyer_id"].to_pylist()
        )
    labels = sorted(set(values), key=lambda label: (label is None, label))
    if len(labels) > _MOST_SEGMENTS:
        raise BudgetlabError(
            f"{quoted(name)} has {len(labels):,} values; the limit is {_MOST_SEGMENTS:,}.\n"
            "Group them first."
        )
    if holders == ["item"]:
        table = pa.table(
            {
                "label": pa.array(labels, pa.string()),
                "slice": np.arange(len(labels), dtype=np.int32),
            }
        )
        return Slicing(column, labels, "by_item", {"slices": table, "column": place + 1})
    number = {label: k for k, label in enumerate(labels)}
    table = pa.table(
        {
            "buyer_key": np.arange(len(values), dtype=np.int32),
            "slice": np.array([number[v] for v in values], np.int32),
        }
    )
    return Slicing(column, labels, "by_buyer", {"slices": table})
