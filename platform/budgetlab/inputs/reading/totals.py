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
_ROWS_BELOW_A_TOTAL = 3  # such as an average or a count


@dataclass(frozen=True)
class Roles:
    """The places of the columns that every row of data fills."""

    ids: Sequence[int]
    amounts: Sequence[int]
    decimal: str | None
    real_ids: frozenset[str]  # Rows with these are data, whatever they look like.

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


def first_id(cells: Cells, roles: Roles, row: int) -> str:
    return str(cells.columns[roles.ids[0]][row].as_py() or "").strip()


def _suspects(cells: Cells, roles: Roles) -> Ints:
    look = np.full(cells.rows, roles.lists_buyers or cells.rows <= _ALL_READ)
    look[:10] = look[-100:] = True
    for column in (cells.columns[place] for place in roles.ids):
        look |= odd_ends(column) if is_text(column) else is_void(column)
    rows = np.flatnonzero(look)
    first, *others = (cells.columns[place].filter(look) for place in roles.ids)
    suspect = is_void(first) | _matches(first, _SUSPECT, False)
    if roles.lists_buyers:
        suspect |= is_void(cells.columns[roles.amounts[0]].filter(look))
    for column in others:
        odd = is_void(column) | _matches(column, rf"(?i)^\s*{_TOTAL}\s*:?\s*$", False)
        if odd.any():  # Beside an id such as i17, these are a gap in the data and a buyer's name.
            suspect |= odd & ~_matches(first, r"^\S*\d\S*$", False) & is_text(first)
    found = rows[suspect][-_MOST_SUSPECTS:]
    return found[[first_id(cells, roles, row) not in roles.real_ids for row in found.tolist()]]


@dataclass(frozen=True)
class _Suspect:
    row: int
    nameless: bool  # None of its ids could be a real one.
    declared: bool  # It says that it is a total, and could not be read as data.
    could_be_data: bool  # It has a name of its own, and all that a row needs.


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
        yield _Suspect(row, nameless, declared, not (nameless or lacking))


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


def _adds_up(amount: float, whole: float) -> bool:
    return abs(amount - whole) <= _ROUNDING * abs(amount) and amount != 0


def _nested_sums(amounts: Floats) -> list[int]:
    """The amounts that add up those above them, back to the top or to another such sum.

    Round budgets do that by chance, so they count only if they go on to the end, or nearly.
    """
    found, group, whole, terms, all_terms = [], 0.0, 0.0, 0, 0
    for row, amount in enumerate(amounts.tolist()):
        if (terms > 1 and _adds_up(amount, group)) or (all_terms > 1 and _adds_up(amount, whole)):
            found.append(row)
            group, terms = 0.0, 0
            if len(amounts) - row <= (_ROWS_BELOW_A_TOTAL + 1 if all_terms > 2 else 1):
                break
        else:
            group, whole = group + amount, whole + amount
            terms, all_terms = terms + (amount != 0), all_terms + (amount != 0)
    else:
        return []
    return found + [k for k in range(row + 1, len(amounts)) if _adds_up(amounts[k], whole)]


def _other_numbers(cells: Cells, roles: Roles) -> list[int]:
    return [k for k in range(len(cells.columns)) if k not in (*roles.ids, *roles.amounts)][:30]


def _belied(cells: Cells, roles: Roles, row: int, terms: Ints) -> bool:
    """Whether a row has several more numbers of its own, and none of them adds up the `terms`."""
    values = np.nan_to_num(_numbers(cells, _other_numbers(cells, roles), [roles.decimal]))[..., 0]
    own, sums = values[row], values[terms].sum(axis=0)
    return len(own[own != 0]) > 2 and not any(map(_adds_up, own, sums))


def _doubtful_sums(cells: Cells, roles: Roles, totals: list[int]) -> list[int]:
    """Rows with ordinary ids that equal the sum of others. In a log, only at its ends."""
    if cells.rows - len(totals) < 3:
        return []
    kept = np.delete(np.arange(cells.rows), totals) if totals else range(cells.rows)
    ends = [int(kept[-1]), int(kept[0])]
    places = roles.amounts[:1] or [k for k in range(len(cells.columns))[:20] if k not in roles.ids]
    if not roles.lists_buyers and all(re.search(r"\d", first_id(cells, roles, k)) for k in ends):
        return []
    values = np.nan_to_num(_numbers(cells, places, [roles.decimal]))
    if roles.lists_buyers and cells.rows <= _ALL_READ:
        for rows in (kept, kept[::-1]):
            if found := _nested_sums(values[rows].ravel()):
                own, terms = int(rows[found[0]]), np.asarray(rows[: found[0]])
                return [] if _belied(cells, roles, own, terms) else [int(rows[k]) for k in found]
        return []
    values[totals] = 0
    several = np.count_nonzero(values, axis=0) > 2
    halves = np.isclose(values.sum(axis=0), 2 * values[ends], _ROUNDING / 2, 0) & several
    return [row for row, is_half in zip(ends, halves, strict=True) if is_half.any()][:1]


def _sure_totals(cells: Cells, roles: Roles, suspects: Sequence[_Suspect]) -> set[int]:
    totals = {suspect.row for suspect in suspects if suspect.declared}
    if len(totals) < len(suspects):
        places = [*roles.amounts, *_other_numbers(cells, roles)]
        marks = [roles.decimal] if roles.decimal or cells.rows > _ALL_READ else [".", ","]
        values, last = _numbers(cells, places, marks), cells.rows - 1
        values[[*totals]] = np.nan
        totals |= {*_sums_above(values, len(roles.amounts), suspects)}
        values[[*totals]] = np.nan
        upwards = [replace(each, row=last - each.row) for each in reversed(suspects)]
        totals |= {last - row for row in _sums_above(values[::-1], len(roles.amounts), upwards)}
    return totals


def find_totals(cells: Cells, roles: Roles) -> list[int]:
    """The rows that are surely totals. One that only may be stays, with a warning."""
    suspects = [*_inspect(cells, roles, _suspects(cells, roles))]
    totals = _sure_totals(cells, roles, suspects)
    # Among rows of data, and with no other total, "Total Wine" may add up by chance.
    lone = [s.row for s in suspects if totals == {s.row} and s.could_be_data]
    if lone := [row for row in lone if 0 < row < cells.rows - 1]:
        totals = _sure_totals(cells, roles, [s for s in suspects if s.row not in lone])
    doubts = {
        each.row: "reads like a total, but is not the sum of other rows"
        for each in suspects
        if each.nameless and each.row not in totals
    }
    for row in (*lone, *_doubtful_sums(cells, roles, [*totals])):
        if first_id(cells, roles, row) not in roles.real_ids:
            doubts[row] = "equals the sum of other rows"
    for row, why in sorted(doubts.items())[-5:]:
        cells.notes.append(
            f"{cells.place(row)}: {quoted(cells.columns[roles.ids[0]][row])} {why}. It was read "
            "as data; if it is a total, remove it."
        )
    return sorted(totals)
