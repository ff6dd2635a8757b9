"""What every format is first read into: headers, and cells that are not yet checked."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted, such_rows

_EMPTY = ["", "--", "-", "–", "—", "n/a", "na", "null", "none", "\\n"]


@dataclass
class Cells:
    name: str
    headers: list[str]
    columns: list[pa.ChunkedArray]
    place: Callable[[int], str]  # from a row's number to the words that find it
    typed_by_people: bool = False  # text or a workbook: it may hold padding and total rows
    delimiter: str | None = None
    in_quotes: Callable[[], set[str]] = set  # values whose padding the file marks as meant
    notes: list[str] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def refuse(self, column: int, bad: pa.ChunkedArray, problem: str, remedy: str) -> None:
        """Raise an error about the first row that `bad` flags, if it flags any."""
        if count := pc.sum(bad).as_py():
            row = first_true(bad)
            raise BudgetlabError(
                f"{self.place(row)}: {self.headers[column].strip()} "
                f"{quoted(self.columns[column][row].as_py())} {problem}{such_rows(count)}.\n"
                f"{remedy}"
            )


def first_true(flags: pa.ChunkedArray) -> int:
    return int(pc.index(flags, True).as_py())


def anywhere(flags: pa.ChunkedArray) -> bool:
    return bool(pc.any(flags).as_py())


def is_text(column: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_string(column.type))


def without_blanks(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Trimmed text, with NULL for each way of writing an empty number or time."""
    trimmed = pc.utf8_trim_whitespace(column)
    return pc.if_else(pc.is_in(pc.utf8_lower(trimmed), pa.array(_EMPTY)), None, trimmed)
