"""Ids and labels, as text that loses nothing."""

import math
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted
from budgetlab.inputs.reading.cells import Cells, anywhere, composed, is_text, may_hold, odd_ends

_EMPTY = ["", "--"]
_EXACT_BELOW = {64: 1e15, 32: 2.0**24, 16: 2.0**11}
_ROUNDED = "is stored as a number that may have lost digits"
_AS_TEXT = "Store ids as text, and export them again from where they are whole."
_FROM_FLOAT = r"^-?(?:\d(?:[.,]\d+[eE][-+]?|[eE]\+)\d+|\d{16,}[.,]\d+)$"
ERROR_CELL = (
    r"^#(?:N/A|NV|N/D|N/B|Н/Д|#{3,}|¡?(?:REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC|ERROR|BEZUG|WERT|"
    r"VALOR|VALEUR|ЗНАЧ|ССЫЛКА|NOT_CALCULATED)!|¿?(?:NAME|NOM|NOME|NOMBRE)\?)$"
)


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """None for a column that has no text form, such as a list."""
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
    given = column = as_text(cells.columns[place])
    if column is None or not odd_ends(column).any():
        return column
    if cells.typed_by_people:
        trimmed = pc.utf8_trim_whitespace(column)
        if anywhere(pc.not_equal(trimmed, column)):
            meant = pc.is_in(column, pa.array(cells.in_quotes(), pa.string()))
            column = pc.if_else(meant, column, trimmed)
            filled = pc.invert(pc.is_in(column, pa.array(_EMPTY)))
            if anywhere(pc.and_(filled, pc.not_equal(column, given))):
                cells.notes.append(
                    f"{cells.name}: trimmed spaces around {cells.headers[place].strip()}."
                )
    empty = pc.is_in(column, pa.array(_EMPTY if cells.typed_by_people else [""]))
    return pc.if_else(empty, None, column)


def unpadded(decimals: pa.ChunkedArray) -> pa.ChunkedArray:
    """A warehouse writes the id 7 as 7.000000000, and 0 as 0E-9."""
    return pc.replace_substring_regex(decimals, r"\.0*$|^(0)E-\d+$", r"\1")


def _from_numbers(cells: Cells, place: int) -> pa.ChunkedArray:
    column = cells.columns[place]
    if pa.types.is_decimal(column.type):
        whole = pc.equal(pc.floor(column), column)
        cells.refuse(place, pc.invert(whole), "is not a whole number", _AS_TEXT)
        return unpadded(column.cast(pa.string()))
    column = pc.if_else(pc.is_nan(column), None, column)
    long = pc.greater_equal(pc.abs(column), _EXACT_BELOW[column.type.bit_width])
    cells.refuse(place, pc.or_(long, pc.not_equal(pc.floor(column), column)), _ROUNDED, _AS_TEXT)
    return column.cast(pa.int64()).cast(pa.string())


def _seem_rounded(long: list[str]) -> bool:
    """Whether every long id is just what a float would keep, against odds of 50 to 1 or more."""
    odds = 0.0
    for text in long:
        if int(text) not in (int(float(text)), Decimal(repr(float(text)))):
            return False
        odds += math.log(max(math.ulp(float(text)) / 2, 1), 10)
        odds += max(len(text) - max(len(text.rstrip("0")), 15), 0)
    return odds > 1.7


def _require_unaltered(cells: Cells, place: int, ids: pa.ChunkedArray) -> None:
    if may_hold(ids, b".,+"):
        cells.refuse(place, pc.match_substring_regex(ids, _FROM_FLOAT), _ROUNDED, _AS_TEXT)
    if may_hold(ids, b"#"):
        error = pc.match_substring_regex(ids, ERROR_CELL)
        cells.refuse(place, error, "is a spreadsheet's error", "Mend the formula, and save again.")
    if dates := cells.dates.get(place):
        dated = pc.is_in(ids, pa.array(dates, pa.string()))
        cells.refuse(
            place, dated, "is stored as a date, which a spreadsheet makes of 1-2", _AS_TEXT
        )
    if not cells.typed_by_people and may_hold(ids, b"{"):
        nested = pc.match_substring_regex(ids, r'^\[?\{".*\}\]?$')
        remedy = "Write an object for each row, and name a nested id by a path in --column."
        cells.refuse(place, nested, "is an object, not an id", remedy)
    if (alike := composed(ids)) is not ids:  # Ids stay as written, for the ad server's sake.
        twins = pc.and_(pc.not_equal(alike, ids), pc.is_in(alike, ids))
        problem = "is also here with its accents stored in another way"
        cells.refuse(place, twins, problem, "Spell it one way, as Unicode's form NFC does.")
    some = ids[:2000]
    long = some.filter(pc.match_substring_regex(some, r"^[1-9]\d{15,29}$")).unique().to_pylist()
    if _seem_rounded(long):
        cells.notes.append(
            f"{cells.name}: {cells.headers[place].strip()} {quoted(long[0])} ends as if a "
            f"spreadsheet or a float had rounded it. If so: {_AS_TEXT}"
        )


def read_ids(cells: Cells, place: int) -> pa.ChunkedArray:
    column, header = cells.columns[place], cells.headers[place].strip()
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        return _from_numbers(cells, place)
    ids = read_labels(cells, place)
    if ids is None:
        raise BudgetlabError(
            f"{cells.name}: {header} holds {column.type}, not ids.\nStore ids as text."
        )
    _require_unaltered(cells, place, ids)
    # Some exports write ="007" so that a spreadsheet keeps the zeros.
    guarded = r'^="([^"]*)"$'
    if cells.delimiter and may_hold(ids, b'"') and anywhere(pc.match_substring_regex(ids, guarded)):
        cells.notes.append(f'{cells.name}: removed the ="…" around {header}.')
        return pc.replace_substring_regex(ids, guarded, r"\1")
    if all(pc.all(pc.match_substring_regex(some, r"^\d+\.0$")).as_py() for some in (ids[:9], ids)):
        cells.notes.append(f"{cells.name}: removed the .0 that a float left on every {header}.")
        return pc.utf8_slice_codeunits(ids, 0, -2)
    return ids
