"""Drop what reports put among the data: empty rows, repeated headers, totals and footers."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, listing, quoted
from budgetlab.inputs.reading import limits
from budgetlab.inputs.reading.cells import Cells, is_text, odd_ends
from budgetlab.inputs.reading.headers import header_key
from budgetlab.inputs.reading.naming import spelled_out
from budgetlab.inputs.reading.totals import Roles, find_totals, first_id, is_void
from budgetlab.market import Flags, Ints

_RULE = r"[-=_`~]{3,}$"  # a line under a table, or the end of a code fence
_FOOTNOTE = re.compile(
    rf"{_RULE}|[#*©]|\(\d+ rows?|\d+ rows?\b|(?:source|note|generated|exported|downloaded)\b[: ]",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"\D{0,4}\d[\d.,'\s]*(?:[eE][-+]?\d+)?\D{0,4}")


def _empty_rows(cells: Cells, first: int) -> Ints:
    column = cells.columns[first]
    rows = np.flatnonzero(odd_ends(column) if is_text(column) else column.is_null().to_numpy())
    for column in [cells.columns[first], *cells.columns]:
        if len(rows):
            some = column[int(rows[0]) :].take(rows - rows[0])
            if is_text(some):
                some = pc.if_else(pc.match_substring_regex(some, r"^\s*(--)?\s*$"), None, some)
            rows = rows[some.is_null().to_numpy()]
    return rows


def _signs(headers: Sequence[str]) -> list[str]:
    return [spelled_out(text).replace("_", "") for text in headers]


def _repeated_headers(cells: Cells, first: int) -> list[int]:
    """Where another export was joined on."""
    if not is_text(cells.columns[first]):
        return []
    headers = [text for text in cells.headers if text.strip()]
    spellings = [f(text) for text in headers for f in (str, str.strip, str.lower, str.upper)]
    named = pc.is_in(cells.columns[first], pa.array(spellings, pa.string()))
    keys, found = [header_key(text) for text in headers], []
    for row in np.flatnonzero(named.to_numpy())[:20_000].tolist():
        again = [header_key(text) for text in cells.filled(row)]
        like = len({*again} & {*keys}) > max(len(again) / 2, 1)
        if again == keys and _signs(cells.filled(row)) == _signs(headers):
            found.append(row)
        elif like or not any(map(_AMOUNT.fullmatch, cells.filled(row))):
            raise BudgetlabError(
                f"{cells.place(row)}: another header starts here, with other columns or in "
                "another order.\nGive the exports as separate files."
            )
    return found


def _has_amounts(cells: Cells, roles: Roles, row: int) -> bool:
    places = roles.amounts or [k for k in range(len(cells.columns)) if k not in roles.ids]
    return any(_AMOUNT.fullmatch(str(cells.columns[k][row].as_py() or "").strip()) for k in places)


def _is_note(cells: Cells, roles: Roles, row: int, model: int) -> bool:
    """Whether a row is words, where the `model` row shows that data look otherwise."""
    (first, *others), usual = cells.filled(row) or [""], cells.filled(model) or [""]
    if first.endswith((":", "：")) and not usual[0].endswith((":", "：")):
        return True
    if not others and re.fullmatch(_RULE, first):
        return True
    if re.search(r"[ :：]", first):
        wordy = True
    elif re.search(r"\d", first):  # an id such as i17
        wordy = False
    else:
        wordy = any(" " in text for text in others) or not others
    differs = _has_amounts(cells, roles, model) or len(others) < len(usual) - 1
    differs = differs or (" " in first and " " not in usual[0])
    return wordy and differs and not _has_amounts(cells, roles, row)


def _footer(cells: Cells, roles: Roles, end: int, gone: Flags, totals: set[int]) -> Iterator[int]:
    """The notes above `end`, which is the end of the file or the header of the next export."""
    model, block, after_total = int(gone.argmin()), [], False
    for row in np.flatnonzero(~gone[:end])[::-1][: 2 * limits.TITLE_LINES].tolist():
        nameless = is_void(cells.columns[roles.ids[0]][row : row + 1])[0]
        title = (
            end < cells.rows
            and cells.titles > 0
            and len(cells.filled(row)) < len(roles.ids) + len(roles.amounts)
        )
        note = row != model and _is_note(cells, roles, row, model)
        if not (nameless or title or note) or first_id(cells, roles, row) in roles.real_ids:
            break
        block.append((row, title, note))
    set_apart = end < cells.rows and cells.titles > 0
    for row, title, note in reversed(block):
        set_apart = set_apart or (row > 0 and gone[row - 1])
        after_total = after_total or row - 1 in totals
        first, *others = cells.filled(row) or [""]
        # A row of data has its separators, even where its cells are empty.
        short = cells.delimiter is not None and cells.columns[-1][row].as_py() is None
        alone = not others and (_FOOTNOTE.match(first) or (short and " " in first))
        plainly = alone or first.endswith((":", "："))
        # Below a total, a row without an id is a total of some part.
        if title or (note and (set_apart or plainly)) or (after_total and not note):
            set_apart = True
            yield row


def _remove(cells: Cells, gone: Flags) -> None:
    kept, place = np.flatnonzero(~gone), cells.place
    cells.signs = {k: column.filter(~gone) for k, column in cells.signs.items()}
    if gone[: len(kept)].any():
        cells.columns = [column.filter(~gone) for column in cells.columns]
        cells.place = lambda row: place(int(kept[row]))
    else:  # Only the end goes, so nothing is copied.
        cells.columns = [column[: len(kept)] for column in cells.columns]


def _tell(cells: Cells, rows: Sequence[int]) -> None:
    labels = listing([quoted([*cells.filled(row), ""][0]) for row in rows[:6]])
    cells.notes.append(
        f"{cells.name}: skipped {counted(len(rows), 'row')} of totals or notes: {labels}."
    )


def drop_surplus(cells: Cells, roles: Roles) -> None:
    if not cells.rows:
        return
    gone, first, typed = np.zeros(cells.rows, bool), roles.ids[0], cells.typed_by_people
    empty = _empty_rows(cells, first) if typed else np.zeros(0, np.int64)
    headers = _repeated_headers(cells, first) if typed else []
    gone[empty] = gone[headers] = True
    ends = [*headers, cells.rows] if typed else []
    # A footer's numbers must not spoil the sums, and a total sets the notes below it apart.
    notes = [row for end in ends for row in _footer(cells, roles, end, gone, set())]
    gone[notes] = True
    data, kept = cells, np.flatnonzero(~gone) if gone.any() else range(cells.rows)
    if len(kept) < cells.rows:
        data = Cells(**vars(cells))
        _remove(data, gone)
    totals = [int(kept[row]) for row in find_totals(data, roles)]
    gone[totals] = True
    for end in ends if totals else ():
        notes += _footer(cells, roles, end, gone, {*totals})
    gone[notes] = True

    if inner := np.count_nonzero(empty < cells.rows - len(empty) + np.arange(len(empty))):
        cells.notes.append(f"{cells.name}: skipped {counted(int(inner), 'empty row')}.")
    if headers:
        cells.notes.append(f"{cells.name}: skipped {counted(len(headers), 'repeated header')}.")
    if totals or notes:
        _tell(cells, sorted(totals + notes))
        cells.skipped_ids = {first_id(cells, roles, row) for row in totals + notes}
    if gone.any():
        _remove(cells, gone)
