"""Checks and conversions that every kind of input shares."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from budgetlab.formatting import quoted
from budgetlab.inputs.reading.table import Input
from budgetlab.market import LARGEST, Flags, Floats, Ints


def require_numbers(
    rows: Input, name: str, values: Floats, lowest: float = -LARGEST, highest: float = LARGEST
) -> None:
    if len(values) and lowest <= values.min() and values.max() <= highest:
        return
    if name in rows.columns and rows.columns[name].null_count:
        empty = pc.is_null(rows.columns[name]).to_numpy() & np.isnan(values)
        rows.refuse(empty, lambda _: f"{name} is missing", "Fill it in, or remove these rows.")
    remedy = "Correct or remove these rows."
    rows.refuse(~np.isfinite(values), lambda row: f"{name} {values[row]} is not finite", remedy)
    below = "is negative" if lowest == 0 else f"is below {lowest:g}"
    rows.refuse(values < lowest, lambda row: f"{name} {values[row]:g} {below}", remedy)
    rows.refuse(
        values > highest, lambda row: f"{name} {values[row]:.10g} is above {highest:g}", remedy
    )


def checked(rows: Input, name: str, lowest: float = -LARGEST, highest: float = LARGEST) -> Floats:
    """Take a column of numbers out of `rows`, refusing any that is missing or out of range."""
    values = rows.numbers(name)
    require_numbers(rows, name, values, lowest, highest)
    del rows.columns[name]
    return values


def places_in(ids: pa.ChunkedArray, known: pa.ChunkedArray) -> Ints:
    """Each id's place among the distinct `known` ones, or −1."""
    return np.asarray(pc.index_in(ids, known).fill_null(-1).to_numpy(), np.int64)


def numbered(ids: pa.ChunkedArray) -> tuple[Ints, pa.ChunkedArray]:
    """Each id's number in order of first appearance, and the distinct ids."""
    if not len(ids):
        return np.zeros(0, np.int64), ids
    # An item's rows are usually together, and comparing neighbours is far cheaper than hashing.
    opens = np.concatenate([[True], pc.not_equal(ids[1:], ids[:-1]).to_numpy()])
    encoded = pc.dictionary_encode(ids.filter(opens))
    numbers = np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks])
    distinct = pa.chunked_array([encoded.chunks[-1].dictionary])
    return numbers.astype(np.int64)[np.cumsum(opens) - 1], distinct


def repeats(keys: NDArray[Any], order: Ints | None = None) -> Flags:
    """Flag every row but the first of each key. `order` sorts them stably."""
    order = np.argsort(keys, kind="stable") if order is None else order
    ascending, again = keys[order], np.zeros(len(keys), bool)
    again[order[1:][ascending[1:] == ascending[:-1]]] = True
    return again


def require_distinct(rows: Input, name: str, kind: str) -> None:
    rows.refuse(
        repeats(numbered(rows.columns[name])[0]),
        lambda row: f"{kind} {quoted(rows.text(name, row))} is repeated",
        f"Give each {kind} one row.",
    )


def pair(rows: Input, row: int) -> str:
    return (
        f"item {quoted(rows.text('item_id', row))} with buyer {quoted(rows.text('buyer_id', row))}"
    )


def segment_lists(extras: Mapping[str, pa.ChunkedArray], rows: int) -> pa.Array:
    """A list for each row, of its values in the order of `extras`."""
    if not extras:
        return pa.nulls(rows, pa.list_(pa.string()))
    stacked = pa.concat_arrays(
        [column.cast(pa.large_string()).combine_chunks() for column in extras.values()]
    )
    places = (np.arange(rows)[:, None] + rows * np.arange(len(extras))).ravel()
    return pa.LargeListArray.from_arrays(np.arange(rows + 1) * len(extras), stacked.take(places))


def number_lists(matrix: Floats) -> pa.Array:
    rows, width = matrix.shape
    return pa.LargeListArray.from_arrays(np.arange(rows + 1) * width, matrix.ravel())
