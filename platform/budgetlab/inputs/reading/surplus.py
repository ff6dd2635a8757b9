"""Drop what reports put among the data: empty rows, totals, footnotes, repeated headers."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.formatting import counted, listing, quoted
from budgetlab.inputs.reading.cells import Cells, is_text

_TOTAL = (
    r"(?:(?:grand|sub)[ -]?)?(?:totals?|totale|totaal|totaux|totalt|sum|summe|suma|soma|gesamt"
    r"(?:summe|ergebnis)?|insgesamt|toplam|razem|итого|всего|合计|总计|合計|総計|합계)"
)
_LABEL = re.compile(rf"{_TOTAL}(?!\w)", re.IGNORECASE)
_BARE_LABEL = re.compile(rf"{_TOTAL}\s*(?:[:(].*)?", re.IGNORECASE)
_FOOTNOTE = re.compile(
    r"#|\*|\(\d+ rows?|\d+ rows?\b|(?:source|note|generated|exported|downloaded)\b[: ]",
    re.IGNORECASE,
)
_MOST_INSPECTED = 20_000


def _blank(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if not is_text(column):
        return pc.is_null(column)
    return pc.fill_null(pc.is_in(pc.utf8_trim_whitespace(column), pa.array(["", "--", None])), True)


def _flagged(flags: pa.ChunkedArray) -> list[int]:
    return [*np.flatnonzero(pc.fill_null(flags, False).to_numpy()).tolist()]


def _filled(cells: Cells, row: int) -> list[str]:
    values = (column[row].as_py() for column in cells.columns)
    texts = (str(value).strip() for value in values if value is not None)
    return [text for text in texts if text not in ("", "--")]


def _is_surplus(cells: Cells, ids: Sequence[int], row: int, last_data: int) -> bool:
    """Whether a row that lacks an id is a total, or a footnote below all data."""
    filled = _filled(cells, row)
    named = [str(cells.columns[k][row].as_py() or "").strip() for k in ids]
    if any(name and name != "--" and not _BARE_LABEL.fullmatch(name) for name in named):
        labelled = False  # It has a real id, such as "Total Wine", so it is a row with a gap.
    else:
        labelled = any(_LABEL.match(text) for text in filled[:2])
    return labelled or (
        row > last_data and len(filled) == 1 and _is_footnote(cells, row, filled[0])
    )


def _is_footnote(cells: Cells, row: int, text: str) -> bool:
    above = _filled(cells, row - 1) if row else ["header"]
    set_apart = not above or bool(_LABEL.match(above[0])) or (len(above) == 1 and " " in above[0])
    return " " in text and (set_apart or bool(_FOOTNOTE.match(text)))


def drop_surplus(cells: Cells, ids: Sequence[int], amounts: Sequence[int]) -> None:
    """`ids` and `amounts` are the places of the required ids and of the required numbers."""
    lacking = _blank(cells.columns[ids[0]])
    for place in ids[1:]:
        lacking = pc.or_(lacking, _blank(cells.columns[place]))
    for place in amounts if len(ids) == 1 else ():
        lacking = pc.or_(lacking, _blank(cells.columns[place]))
    suspects = np.array(_flagged(lacking), np.int64)
    empty = np.ones(len(suspects), bool)
    for column in cells.columns if len(suspects) else ():
        empty &= _blank(column.take(suspects)).to_numpy()
    last_data = cells.rows - 1
    for row in suspects[::-1]:
        last_data -= row == last_data
    others = suspects[~empty][-_MOST_INSPECTED:].tolist()
    dropped = [row for row in others if _is_surplus(cells, ids, row, last_data)]

    first = cells.columns[ids[0]]
    if is_text(first):
        header = [text.strip() for text in cells.headers if text.strip()]
        echoes = _flagged(pc.equal(first, cells.headers[ids[0]]))[:_MOST_INSPECTED]
        dropped += [row for row in echoes if _filled(cells, row) == header]
        for row in range(last_data, -1, -1) if len(ids) == 1 else ():
            if not re.match(rf"{_TOTAL}\s*:", str(first[row].as_py()).strip(), re.IGNORECASE):
                break
            dropped.append(row)

    if empty.any():
        cells.notes.append(f"{cells.name}: skipped {counted(int(empty.sum()), 'empty row')}.")
    remove_rows(cells, sorted(dropped), suspects[empty].tolist())


def remove_rows(cells: Cells, told: Sequence[int], untold: Sequence[int] = ()) -> None:
    if told:
        labels = listing([quoted(_filled(cells, row)[0]) for row in told[:6]])
        cells.notes.append(
            f"{cells.name}: skipped {counted(len(told), 'row')} of totals or notes: {labels}."
        )
    if told or untold:
        keep = np.ones(cells.rows, bool)
        keep[[*told, *untold]] = False
        kept, place = np.flatnonzero(keep), cells.place
        cells.columns = [column.filter(keep) for column in cells.columns]
        cells.place = lambda row: place(int(kept[row]))


def ends_in_total(ids: pa.ChunkedArray, amount: pa.ChunkedArray) -> bool:
    """A last row named just "Total" may be a buyer of that name, unless it is the sum."""
    if len(ids) < 2 or not _BARE_LABEL.fullmatch(ids[-1].as_py() or ""):
        return False
    above, last = pc.sum(amount[:-1]).as_py(), amount[-1].as_py()
    return None not in (above, last) and bool(abs(last - above) <= 1e-3 * abs(above))
