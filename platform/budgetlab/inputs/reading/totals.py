"""Tell totals from data by their arithmetic, whatever they are called."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.formatting import quoted
from budgetlab.inputs.reading.cells import Cells, is_text, odd_ends
from budgetlab.inputs.reading.numbers import leniently
from budgetlab.market import Flags, Floats, Ints

# A word only makes a row a suspect. One in another language is found by its sum alone.
_TOTAL = (
    r"(?:(?:grand|sub)[ -]?)?(?:totals?|totale|totaal|totaux|totalt|sum|summe|suma|soma|gesamt"
    r"(?:summe|ergebnis)?|insgesamt|toplam|razem|итого|всего|合计|总计|合計|総計|합계)"
)
_LABEL = re.compile(rf"{_TOTAL}(?!\w)", re.IGNORECASE)
_BARE_LABEL = re.compile(rf"{_TOTAL}\s*(?:[:(].*)?", re.IGNORECASE)
_SUSPECT = rf"(?i)(?:^|[\s(*]){_TOTAL}(?:$|[\s:()*])|:\s*$"
_PLACEHOLDER = r"(?i)^[[:punct:]\s–—−…•·]*(?:n/?a|null|none|nan|all|not set)?[[:punct:]\s]*$"
_ALL_READ = 50_000  # In a longer log, only rows with odd ids and those at its ends are suspects.
_MOST_SUSPECTS = 20_000
_ROUNDING = 1e-3


@dataclass(frozen=True)
class Roles:
    """The places of the columns that every row of data fills."""

    ids: Sequence[int]
    amounts: Sequence[int]
    decimal: str | None

    @property
    def lists_buyers(self) -> bool:
        return len(self.ids) == 1 and len(self.amounts) == 1


def _matches(column: pa.ChunkedArray, pattern: str, if_null: bool) -> Flags:
    if not is_text(column):
        return np.asarray(column.is_null(nan_is_null=True).to_numpy() & if_null)
    return np.asarray(pc.match_substring_regex(column, pattern).fill_null(if_null).to_numpy())


def is_void(column: pa.ChunkedArray) -> Flags:
    """Flag the cells that are empty, or hold a placeholder such as --- or n/a."""
    return _matches(column, _PLACEHOLDER, True)


def _suspects(cells: Cells, roles: Roles) -> Ints:
    look = np.full(cells.rows, roles.lists_buyers or cells.rows <= _ALL_READ)
    look[:10] = look[-100:] = True
    for column in (cells.columns[place] for place in roles.ids):
        look |= odd_ends(column) if is_text(column) else is_void(column)
    rows = np.flatnonzero(look)
    first, *others = (cells.columns[place].filter(look) for place in roles.ids)
    suspect = is_void(first) | _matches(first, _SUSPECT, False)
    gaps = [cells.columns[place] for place in roles.amounts] if roles.lists_buyers else others
    for column in gaps:
        if (void := is_void(column)).any():  # Beside an id such as i17, this is a gap in the data.
            suspect |= void & (roles.lists_buyers | ~_matches(first, r"^\S*\d\S*$", False))
    for column in others:
        suspect |= _matches(column, _SUSPECT, False)
    return rows[suspect][-_MOST_SUSPECTS:]


@dataclass(frozen=True)
class _Suspect:
    row: int
    nameless: bool  # None of its ids could be a real one.
    declared: bool  # It says that it is a total, and could not be read as data.


def _inspect(cells: Cells, roles: Roles, rows: Ints) -> Iterator[_Suspect]:
    void = {k: is_void(cells.columns[k].take(rows)) for k in (*roles.ids, *roles.amounts)}
    for number, row in enumerate(rows.tolist()):
        names = [
            str(cells.columns[k][row].as_py()).strip() for k in roles.ids if not void[k][number]
        ]
        nameless = all(map(_BARE_LABEL.fullmatch, names))
        lacking = len(names) < len(roles.ids) or any(void[k][number] for k in roles.amounts)
        declared = nameless and any(map(_LABEL.match, cells.filled(row)[:2]))
        at_the_end = cells.rows - row == len(rows) - number
        declared = declared and (lacking or (at_the_end and ":" in names[0]))
        # NA may stand for nothing, or for North America.
        worded = (cells.columns[k][row].as_py() for k in roles.ids if void[k][number])
        nameless = nameless and not any(re.search(r"\w", str(text or "")) for text in worded)
        yield _Suspect(row, nameless, declared)


def _numbers(cells: Cells, places: Sequence[int], marks: Sequence[str | None]) -> Floats:
    """(rows, columns, readings)"""
    readings = [[leniently(cells.columns[place], mark) for mark in marks] for place in places]
    values = np.array(readings).reshape(len(places), len(marks), cells.rows).transpose(2, 0, 1)
    return np.where(np.abs(values) < 1e200, values, np.nan)


def _sums_above(values: Floats, needed: int, suspects: Sequence[_Suspect]) -> list[int]:
    """A total of one row is believed only where totals go on to the end."""
    found = [*_scan(values, needed, suspects, singles=True)]
    closed = len(values) - 1 in found or np.isnan(values[-1]).all()
    return found if closed else [*_scan(values, needed, suspects, singles=False)]


def _scan(
    values: Floats, needed: int, suspects: Sequence[_Suspect], singles: bool
) -> Iterator[int]:
    """The suspects that add up the rows above them, back to the top or to another total.

    The first `needed` columns are the required amounts, which decide if the row has any.
    """
    known = np.nan_to_num(values)
    running = np.stack([known, known != 0], axis=1).cumsum(axis=0)  # sums, and how many terms
    skipped, starts = np.zeros(running.shape[1:]), [np.zeros(running.shape[1:])]
    for suspect in suspects:
        own = np.stack([known[suspect.row], known[suspect.row] != 0])
        spans = running[suspect.row] - own - skipped - np.array(starts[:2] + starts[2:][-200:])
        sums, terms = spans[:, 0], spans[:, 1]
        close = np.abs(sums - own[0]) <= _ROUNDING * np.abs(own[0])
        agrees = (close & (own[1] > 0) & (terms >= 2 - (singles and suspect.nameless))).any(axis=2)
        if len(deciding := np.flatnonzero(own[1, :needed].any(axis=1))):
            agrees = agrees[:, deciding]
        loosely = suspect.nameless or not len(deciding)
        if is_sum := agrees.any() if loosely else agrees.all(axis=1).any():
            skipped = skipped + own
            yield suspect.row
        if is_sum or suspect.declared or suspect.row == 0:
            starts.append(running[suspect.row] - skipped)


def _doubtful_sum(cells: Cells, roles: Roles, totals: list[int]) -> int | None:
    """A first or last row with an ordinary id, which equals the sum of the others."""
    kept = np.delete(np.arange(cells.rows), totals) if totals else range(cells.rows)
    if len(kept) < 3:
        return None
    ends = [int(kept[0]), int(kept[-1])]
    ids = cells.columns[roles.ids[0]]
    if not roles.lists_buyers and all(re.search(r"\d", str(ids[row])) for row in ends):
        return None
    places = roles.amounts or [k for k in range(len(cells.columns))[:20] if k not in roles.ids]
    values = np.nan_to_num(
        _numbers(cells, places[:1] if roles.amounts else places, [roles.decimal])
    )
    values[totals] = 0
    for row in reversed(ends):
        # Below subtotals that were not found either, every amount is there twice.
        others, terms = values.sum(axis=0) - values[row], np.count_nonzero(values, axis=0) - 1
        once = np.isclose(others, values[row], 1e-5, 0) & (terms > 1)
        if roles.lists_buyers and row == ends[1] and not once.any():
            once = np.array(_ends_nested_sums(values[kept].ravel()))
        if (once & (values[row] != 0)).any():
            return row
    return None


def _ends_nested_sums(amounts: Floats) -> bool:
    """Whether the last amount is a subtotal after others, or the total of rows with subtotals."""
    group, whole, terms, subtotals = 0.0, 0.0, 0, 0
    for amount in amounts[:-1][:_ALL_READ].tolist():
        if terms > 1 and abs(amount - group) <= 1e-9 * abs(group):
            group, terms, subtotals = 0.0, 0, subtotals + 1
        else:
            group, whole, terms = group + amount, whole + amount, terms + (amount != 0)
    sums = [whole, group] if terms > 1 else [whole]
    return subtotals > 0 and bool(np.isclose(sums, amounts[-1], 1e-9, 0).any())


def find_totals(cells: Cells, roles: Roles) -> list[int]:
    """The rows that are surely totals. One that only may be stays, with a warning."""
    suspects = [*_inspect(cells, roles, _suspects(cells, roles))]
    totals = {suspect.row for suspect in suspects if suspect.declared}
    if len(totals) < len(suspects):
        others = [k for k in range(len(cells.columns)) if k not in (*roles.ids, *roles.amounts)]
        marks = [roles.decimal] if roles.decimal or cells.rows > _ALL_READ else [".", ","]
        values, last = _numbers(cells, [*roles.amounts, *others[:30]], marks), cells.rows - 1
        values[[*totals]] = np.nan
        totals |= {*_sums_above(values, len(roles.amounts), suspects)}
        values[[*totals]] = np.nan
        upwards = [replace(each, row=last - each.row) for each in reversed(suspects)]
        totals |= {last - row for row in _sums_above(values[::-1], len(roles.amounts), upwards)}
    doubts = {
        each.row: "reads like a total, but is not the sum of other rows"
        for each in suspects
        if each.nameless and each.row not in totals
    }
    if (row := _doubtful_sum(cells, roles, [*totals])) is not None:
        doubts[row] = "equals the sum of other rows"
    for row, why in [*doubts.items()][-3:]:
        cells.notes.append(
            f"{cells.place(row)}: {quoted(cells.columns[roles.ids[0]][row])} {why}. It was read "
            "as data; if it is a total, remove it."
        )
    return sorted(totals)
