"""One sheet of an xlsx workbook."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, listing, quoted
from budgetlab.inputs.reading import limits
from budgetlab.inputs.reading.cells import Cells
from budgetlab.inputs.reading.headers import Headers, normalise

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
                        places = enumerate(reversed(letters))
                        width = max(width, sum((letter - 64) * 26**k for k, letter in places))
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
    return pa.chunked_array([[_text(cell) for cell in cells]], pa.string())


def read_workbook(name: str, path: Path, headers: Headers) -> Cells:
    from python_calamine import CalamineError, CalamineWorkbook

    wanted = headers.options.sheet
    try:
        _require_modest(name, path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = book.sheet_names
            sheets = {
                title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
                for title in names
                if wanted in (None, title)
            }
    except (zipfile.BadZipFile, CalamineError, RuntimeError, EOFError) as error:
        raise BudgetlabError(
            f"{name} is not a workbook that can be read ({error}).\n"
            "Save it again as xlsx or CSV. If it is a zip archive, unpack it first."
        ) from None

    found = {}
    for title, rows in sheets.items():
        scores = [headers.score([*map(_text, row)]) for row in rows[: limits.TITLE_LINES + 1]]
        if scores:
            complete = [place for place, score in enumerate(scores) if score[0]]
            top = complete[0] if complete else scores.index(max(scores))
            found[title] = (scores[top], top)
    fitting = [title for title in found if found[title][0][0]]
    fitting = [title for title in fitting if normalise(title) == headers.layout.role] or fitting
    if len(fitting) > 1 or not found:
        problem = (
            f"several sheets could hold the {headers.layout.role}"
            if found
            else "no such sheet has rows"
        )
        raise BudgetlabError(
            f"{name}: {problem}. Its sheets are: {listing([*map(quoted, names)])}.\n"
            "Choose one with --sheet."
        )
    title = fitting[0] if fitting else max(found, key=lambda title: found[title][0])
    top, rows = found[title][1], sheets[title]
    columns = [_column([row[k] for row in rows[top + 1 :]]) for k in range(len(rows[top]))]

    def place(row: int) -> str:
        return f"{name}, sheet {quoted(title)}, row {top + row + 2}"

    notes = [f"{name}: read the sheet {quoted(title)}."] if len(sheets) > 1 else []
    notes += [f"{name}: skipped {counted(top, 'row')} above the header."] if top else []
    return Cells(name, [*map(_text, rows[top])], columns, place, True, notes=notes)
