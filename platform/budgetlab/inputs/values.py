"""Checks and conversions that every kind of input shares."""

import re
from collections.abc import Iterable, Mapping
from typing import Any
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted, such_rows
from budgetlab.inputs.reading.cells import first_true, is_text, without_blanks
from budgetlab.inputs.reading.ids import ERROR_CELL
from budgetlab.inputs.reading.numbers import unreadable
from budgetlab.inputs.reading.sources import Sources, is_pipe
from budgetlab.inputs.reading.table import Input, Provenance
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
    if ids.equals(known) and not ids.null_count:
        return np.arange(len(ids))
    return np.asarray(pc.index_in(ids, known).fill_null(-1).to_numpy(), np.int64)


def _bare(ids: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without case, accents, spaces, punctuation, leading zeros, or a float's .0."""
    folded = pc.utf8_lower(pc.utf8_normalize(ids.cast(pa.string()), "NFKD"))
    letters = pc.replace_substring_regex(folded, r"\.0+$|[^\p{L}\p{N}]", "")
    return pc.replace_substring_regex(letters, r"^0+(.)", r"\1")


def near_hint(unknown: str, known: pa.ChunkedArray) -> str:
    """A question that names a known id which is easy to take for `unknown`, or nothing."""
    bare, wanted = _bare(known), _bare(pa.chunked_array([[unknown]]))[0].as_py()
    row = first_true(pc.equal(bare, wanted)) if wanted else -1
    if row < 0 and wanted.isdigit() and len(wanted) > 15:  # One of them was rounded.
        row = first_true(
            pc.match_substring_regex(bare, rf"^{wanted[:14]}\d{{{len(wanted) - 14}}}$")
        )
    if row < 0 and 3 < len(wanted) < 60 and not re.search(r"\d", wanted):  # b17 is not b71.
        heads = [(wanted[:k], wanted[k:]) for k in range(len(wanted) + 1)]
        slips = [f"{head}.?{tail[skip:]}" for head, tail in heads for skip in (0, 1)]
        slips += [head + tail[:2][::-1] + tail[2:] for head, tail in heads]
        row = first_true(pc.match_substring_regex(bare, f"^(?:{'|'.join(slips)})$"))
    if row < 0:
        return ""
    near = known[row].as_py()
    unseen = near != unknown and normalize("NFC", near) == normalize("NFC", unknown)
    return f" Did you mean {quoted(near)}{', whose accents are stored in another way' * unseen}?"


class UnknownIdError(BudgetlabError):
    ids: frozenset[str] = frozenset()  # the first thousand

    def among_skipped(self, listed: Provenance, inputs: Iterable[Sources | None]) -> frozenset[str]:
        """The ids whose rows were wrongly taken for totals, so that reading again is of use."""
        if not (wronged := self.ids & listed.skipped_ids):
            raise self
        if any(map(is_pipe, inputs)):
            raise BudgetlabError(
                f"{str(self).splitlines()[0]}\nThe row of {quoted(min(wronged))} was taken for a "
                "total. Give files in place of pipes, so that they can be read again with that row."
            )
        return wronged


def refuse_unknown(rows: Input, name: str, bad: Flags, known: pa.ChunkedArray, where: str) -> None:
    if bad.any():
        row, kind = int(bad.argmax()), name.removesuffix("_id")
        hint = near_hint(rows.text(name, row), known).strip()
        remedy = (
            f"{hint} Ids must match exactly: spell it the same way in both."
            if hint
            else f"Add the {kind} to {where} or remove these rows."
        )
        error = UnknownIdError(
            f"{rows.place(row)}: {kind} {quoted(rows.text(name, row))} is not in {where}"
            f"{such_rows(int(bad.sum()))}.\n{remedy}"
        )
        error.ids = frozenset(rows.columns[name].filter(bad).unique()[:1000].to_pylist())
        raise error


def known_places(rows: Input, name: str, known: pa.ChunkedArray, where: str) -> Ints:
    """As `places_in`, but an unknown id is refused."""
    places = places_in(rows.columns[name], known)
    refuse_unknown(rows, name, places < 0, known, where)
    return places


def _bad_cell(rows: Input, name: str, least: float) -> str | None:
    """Where a column of text stops being numbers, if at least this share of it is numbers."""
    column = rows.extras[name]
    if not is_text(column) or name in rows.ids | rows.clocks:
        return None
    for some, share in (
        (column.drop_null()[:: max(len(column) // 1000, 1)], least / 2),
        (column, least),
    ):
        bad = unreadable(some)
        filled = len(some) - without_blanks(some).null_count
        failed = pc.match_substring_regex(some, ERROR_CELL)  # A formula was to give a number.
        numbers = filled - (pc.sum(pc.and_not(bad, failed)).as_py() or 0)
        if filled and (not numbers or numbers < share * filled):
            return None
    row = first_true(bad)
    return f"{rows.place(row)}: {name} {quoted(column[row])} is not a number" if row >= 0 else None


def spoilt_columns(rows: Input) -> dict[str, str]:
    """The extras that are numbers but for some bad cells, each with the place of the first."""
    return {name: bad for name in rows.extras if (bad := _bad_cell(rows, name, 0.5))}


def mentioned(expression: str, names: Iterable[str]) -> list[str]:
    """The columns that a SQL expression uses."""
    used = set(re.findall(r"\w+", re.sub(r"'[^']*'", "", expression.casefold())))
    return [name for name in names if name in used]


def require_numeric(rows: Input, expression: str) -> None:
    """Refuse the first bad cell among the columns of numbers that `expression` uses."""
    for least in (0.5, 0):
        for name in mentioned(expression, rows.extras):
            if bad := _bad_cell(rows, name, least):
                raise BudgetlabError(f"{bad}.\nWrite a number there, or remove these rows.")


def tie_breakers(rows: Input) -> dict[str, pa.ChunkedArray]:
    """Sort keys for arrivals that differ only in digits that are not stored."""
    return {f"finer_{name}": column.fill_null(0) for name, column in rows.finer.items()}


def runs(ids: pa.ChunkedArray) -> tuple[Ints, pa.ChunkedArray]:
    """Each row's run of equal ids, and the id of each run. This is far cheaper than hashing."""
    if not len(ids):
        return np.zeros(0, np.int64), ids
    opens = np.concatenate([[True], pc.not_equal(ids[1:], ids[:-1]).to_numpy()])
    run = np.cumsum(opens)
    run -= 1
    return run, ids.filter(opens)


def numbered(ids: pa.ChunkedArray) -> tuple[Ints, pa.ChunkedArray]:
    """Each id's number in order of first appearance, and the distinct ids."""
    run, heads = runs(ids)
    if len(heads) < 2 or pc.all(pc.less(heads[:-1], heads[1:])).as_py():  # sorted, so distinct
        return run, heads
    encoded = pc.dictionary_encode(heads)
    numbers = np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks])
    return numbers.astype(np.int64)[run], pa.chunked_array([encoded.chunks[-1].dictionary])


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
