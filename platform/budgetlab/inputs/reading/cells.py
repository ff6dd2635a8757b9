"""What every format is first read into: headers, and cells that are not yet checked."""

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted, such_rows

_EMPTY = ["", "--", "-", "–", "—", "n/a", "na", "null", "none", "\\n"]
_ODD_BYTE = np.array([not bytes([byte]).isalnum() for byte in range(256)])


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
    dates: dict[int, set[str]] = field(default_factory=dict)  # a workbook's dates, by column
    signs: dict[int, pa.ChunkedArray] = field(default_factory=dict)  # and its formats' currencies
    titles: int = 0  # lines above the header
    skipped_ids: set[str] = field(default_factory=set)  # of totals and notes

    @property
    def rows(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def filled(self, row: int) -> list[str]:
        """The text of a row's cells, without the empty ones."""
        values = (column[row].as_py() for column in self.columns)
        texts = (str(value).strip() for value in values if value is not None)
        return [text for text in texts if text not in ("", "--")]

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


def plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """One type for text, however it was stored."""
    if pa.types.is_dictionary(column.type):
        values = [
            chunk.dictionary.cast(_plain_type(chunk.dictionary.type)).take(chunk.indices)
            for chunk in column.chunks
        ]
        return pa.chunked_array(values, _plain_type(column.type.value_type))
    return column.cast(_plain_type(column.type))


def _plain_type(kind: pa.DataType) -> pa.DataType:
    return pa.string() if kind in (pa.large_string(), pa.string_view(), pa.null()) else kind


def _bytes(text: pa.ChunkedArray) -> Iterator[tuple[NDArray[np.int32], NDArray[np.uint8]]]:
    """Each chunk's offsets and bytes. A look at these spares a clean column every regex."""
    for chunk in text.chunks:
        if len(chunk):
            _, offsets, data = chunk.buffers()
            starts = np.frombuffer(offsets, np.int32, len(chunk) + 1, 4 * chunk.offset)
            yield starts, np.frombuffer(data or b"\0", np.uint8)


def may_hold(text: pa.ChunkedArray, characters: bytes) -> bool:
    """False only if no cell holds any of these ASCII characters."""
    spans = (data[starts[0] : starts[-1]] for starts, data in _bytes(text))
    return any((span == character).any() for span in spans for character in characters)


def odd_ends(text: pa.ChunkedArray) -> NDArray[np.bool_]:
    """Flag the cells that are empty, or do not start and end with an ASCII letter or digit."""
    flags = [
        _ODD_BYTE.take(data.take(starts[:-1], mode="clip"))
        | _ODD_BYTE.take(data.take(starts[1:] - 1, mode="clip"))
        | (starts[1:] == starts[:-1])
        for starts, data in _bytes(text)
    ]
    odd = np.concatenate([np.zeros(0, bool), *flags])
    return odd | text.is_null().to_numpy() if text.null_count else odd


def in_normal_form(
    text: pa.ChunkedArray, form: Literal["NFC", "NFKC"], only: str
) -> pa.ChunkedArray:
    """The cells that match the pattern `only`, in one of Unicode's normal forms."""
    if all(data[starts[0] : starts[-1]].max(initial=0) < 128 for starts, data in _bytes(text)):
        return text
    some = pc.unique(text.filter(pc.match_substring_regex(text, only)))
    normal = pa.array([unicodedata.normalize(form, each) for each in some.to_pylist()], pa.string())
    return pc.coalesce(pc.take(normal, pc.index_in(text, some)), text) if len(some) else text


def composed(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """macOS saves é as a letter and an accent, and other systems as one character."""
    return in_normal_form(text, "NFC", r"[\p{M}\x{1100}-\x{11ff}]")


def without_blanks(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Trimmed text, with NULL for each way of writing an empty number or time."""
    trimmed = pc.utf8_trim_whitespace(column)
    return pc.if_else(pc.is_in(pc.utf8_lower(trimmed), pa.array(_EMPTY)), None, trimmed)
