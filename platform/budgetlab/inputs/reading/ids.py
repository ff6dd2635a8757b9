"""Ids and labels, as text that loses nothing."""

import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import BudgetlabError
from budgetlab.inputs.reading.cells import Cells, anywhere, is_text

_EMPTY = ["", "--"]
_EXACT_BELOW = {64: 1e15, 32: 2.0**24, 16: 2.0**11}
_ROUNDED_REMEDY = "Store ids as text, and export them again from where they are whole."


def as_text(cells: Cells, place: int) -> pa.ChunkedArray | None:
    """None for a column that has no text form, such as a list."""
    column = cells.columns[place]
    if is_text(column):
        return column
    if getattr(column.type, "extension_name", None) == "arrow.uuid":
        return pa.chunked_array(
            [[value and str(value) for value in column.to_pylist()]], pa.string()
        )
    try:
        return column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def read_labels(cells: Cells, place: int) -> pa.ChunkedArray | None:
    column = as_text(cells, place)
    if column is None:
        return None
    if cells.typed_by_people:
        trimmed = pc.utf8_trim_whitespace(column)
        if anywhere(pc.not_equal(trimmed, column)):
            meant = pc.is_in(column, pa.array(cells.in_quotes(), pa.string()))
            column = pc.if_else(meant, column, trimmed)
            filled = pc.invert(pc.is_in(column, pa.array(_EMPTY)))
            if anywhere(pc.and_(filled, pc.not_equal(column, as_text(cells, place)))):
                cells.notes.append(
                    f"{cells.name}: trimmed spaces around {cells.headers[place].strip()}."
                )
    if (pc.min(pc.binary_length(column)).as_py() or 0) > 2:
        return column
    empty = pc.is_in(column, pa.array(_EMPTY if cells.typed_by_people else [""]))
    return pc.if_else(empty, None, column)


def read_ids(cells: Cells, place: int) -> pa.ChunkedArray:
    column = cells.columns[place]
    rounded = "is stored as a number that may have lost digits"
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
        long = pc.greater_equal(pc.abs(column), _EXACT_BELOW[column.type.bit_width])
        cells.refuse(
            place, pc.or_(long, pc.not_equal(pc.floor(column), column)), rounded, _ROUNDED_REMEDY
        )
        return column.cast(pa.int64()).cast(pa.string())
    if cells.typed_by_people and cells.delimiter is None and is_text(column):
        long = pc.match_substring_regex(column, r"^-?\d\.\d{17}e[+-]\d+$")  # a workbook's number
        cells.refuse(place, long, rounded, _ROUNDED_REMEDY)
    ids = read_labels(cells, place)
    if ids is None:
        raise BudgetlabError(
            f"{cells.name}: {cells.headers[place]} holds {column.type}, not ids.\n"
            "Store ids as text."
        )
    # Some exports write ="007" so that a spreadsheet keeps the zeros.
    guarded = r'^="([^"]*)"$'
    if cells.delimiter and all(
        pc.all(pc.match_substring_regex(some, guarded)).as_py() for some in (ids[:1], ids)
    ):
        cells.notes.append(f'{cells.name}: removed the ="…" around {cells.headers[place]}.')
        return pc.replace_substring_regex(ids, guarded, r"\1")
    return ids
