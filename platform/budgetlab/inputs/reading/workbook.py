"""One sheet of an xlsx workbook."""

import re
import zipfile
from collections.abc import Sequence
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, listing, quoted
from budgetlab.inputs.reading import limits
from budgetlab.inputs.reading.cells import Cells
from budgetlab.inputs.reading.headers import Headers
from budgetlab.inputs.reading.naming import normalise
from budgetlab.inputs.reading.sheets import Unseen, column_number, unseen_in

Rows = list[list[Any]]
_EXACT_DIGITS = 1e15  # A spreadsheet keeps 15 digits of a number.


def _require_modest(name: str, path: Path) -> None:
    """The reader allocates a sheet's whole rectangle, however few of its cells are filled."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise limits.past_limit(name, "its unpacked size", limits.WORKBOOK_BYTES, "bytes")
        for member in archive.namelist():
            width, height, tail = 0, 0, b""
            with archive.open(member) as file:
                while chunk := file.read(1 << 20):
                    found = re.findall(
                        rb"""\br=["']([A-Z]+)(\d{1,9})["'][^>]*(?<!/)>""", tail + chunk
                    )
                    for letters in {letters for letters, _ in found}:
                        width = max(width, column_number(letters.decode()))
                    height, tail = max([height, *(int(row) for _, row in found)]), chunk[-200:]
            limits.require_few_columns(name, width)
            if width * height > limits.WORKBOOK_CELLS:
                raise limits.past_limit(name, "a sheet's area", limits.WORKBOOK_CELLS, "cells")


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < _EXACT_DIGITS:
        return str(int(cell))
    # An exponent tells later steps that this was a number, whatever the text around it does.
    return f"{cell:.17e}" if isinstance(cell, float) else str(cell)


def _column(cells: Sequence[Any]) -> pa.ChunkedArray:
    if all(cell == "" or type(cell) in (int, float) for cell in cells):
        return pa.chunked_array([[None if cell == "" else cell for cell in cells]], pa.float64())
    if all(cell == "" or type(cell) is timedelta for cell in cells):
        return pa.chunked_array([[None if cell == "" else cell for cell in cells]])
    return pa.chunked_array([[_text(cell) for cell in cells]], pa.string())


def _header_row(rows: Rows, headers: Headers) -> tuple[tuple[bool, int], int]:
    """The best row's score, and its place."""
    scores = [headers.score([*map(_text, row)]) for row in rows[: limits.TITLE_LINES + 1]]
    complete = [place for place, score in enumerate(scores) if score[0]]
    top = complete[0] if complete else scores.index(max(scores))
    return scores[top], top


def _choose(name: str, sheets: dict[str, Rows], hidden: list[str], headers: Headers) -> str:
    """A hidden sheet is read only if it is asked for."""
    scores = {title: _header_row(rows, headers)[0] for title, rows in sheets.items() if rows}
    allowed = [title for title in scores if headers.options.sheet or title not in hidden]
    fitting = [title for title in allowed if scores[title][0]]
    fitting = [title for title in fitting if normalise(title) == headers.layout.role] or fitting
    if len(fitting) > 1:
        problem = f"several sheets could hold the {headers.layout.role}"
    elif not fitting and not headers.options.sheet and any(fits for fits, _ in scores.values()):
        problem = f"only a hidden sheet has the columns of the {headers.layout.role}"
    elif not allowed:
        problem = "no such sheet has rows"
    else:
        return max(fitting or allowed, key=scores.__getitem__)
    titles = [quoted(title) + " (hidden)" * (title in hidden) for title in sheets]
    raise BudgetlabError(
        f"{name}: {problem}. Its sheets are: {listing(titles, 20)}.\nChoose one with --sheet."
    )


def _with_errors(rows: Rows, unseen: Unseen) -> Rows:
    """The reader gives an error as an empty cell, and leaves it out at a sheet's edge."""
    height = max([len(rows), *(row + 1 for row, _ in unseen.errors)])
    width = max([len(rows[0]), *(column + 1 for _, column in unseen.errors)])
    rows += [[] for _ in range(height - len(rows))]
    for cells in rows:
        cells += [""] * (width - len(cells))
    for (row, column), error in unseen.errors.items():
        rows[row][column] = error
    return rows


def _signs(unseen: Unseen, top: int, given: Rows) -> dict[int, pa.ChunkedArray]:
    """For each column that has one, the sign of every cell."""
    return {
        column: pa.chunked_array(
            [[unseen.signs.get((top + 1 + row, column)) for row in range(len(given[column]))]],
            pa.string(),
        )
        for column in {column for _, column in unseen.signs}
    }


def read_workbook(name: str, path: Path, headers: Headers) -> Cells:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        _require_modest(name, path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            hidden = [s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.Visible]
            sheets: dict[str, Rows] = {
                title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
                if headers.options.sheet in (None, title)
                else []
                for title in book.sheet_names
            }
        title = _choose(name, sheets, hidden, headers)
        unseen = unseen_in(path, title)
    except (
        zipfile.BadZipFile,
        CalamineError,
        RuntimeError,
        EOFError,
        ParseError,
        KeyError,
    ) as error:
        raise BudgetlabError(
            f"{name} is not a workbook that can be read ({error}).\n"
            "Save it again as xlsx or CSV. If it is a zip archive, unpack it first."
        ) from None
    rows = _with_errors(sheets[title], unseen)
    (complete, _), top = _header_row(rows, headers)
    below = () if complete else rows[limits.TITLE_LINES : limits.SEARCHED_LINES]
    if any(headers.is_header([*map(_text, row)]) for row in below):
        raise limits.too_many_titles(name)
    given = [[row[k] for row in rows[top + 1 :]] for k in range(len(rows[top]))]

    def place(row: int) -> str:
        return f"{name}, sheet {quoted(title)}, row {top + row + 2}"

    cells = Cells(name, [*map(_text, rows[top])], [*map(_column, given)], place, True, titles=top)
    for number, column in enumerate(given):
        cells.dates[number] = {_text(cell) for cell in column if isinstance(cell, date | time)}
    cells.signs = _signs(unseen, top, given)
    if len(sheets) > 1 and not headers.options.sheet:
        others = f", and not the hidden {listing([*map(quoted, hidden)])}" if hidden else ""
        cells.notes.append(f"{name}: read the sheet {quoted(title)}{others}.")
    if title in hidden:
        cells.notes.append(f"{name}: the sheet {quoted(title)} is hidden.")
    if top:
        cells.notes.append(f"{name}: skipped {counted(top, 'row')} above the header.")
    if unseen.hidden_rows:
        cells.notes.append(f"{name}: also read {counted(unseen.hidden_rows, 'hidden row')}.")
    return cells
