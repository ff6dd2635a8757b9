"""Numbers as people write them. A decimal mark is taken from evidence, never guessed."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.formatting import quoted
from budgetlab.inputs.layout import NO_LIMIT, Kind
from budgetlab.inputs.reading.cells import (
    Cells,
    anywhere,
    first_true,
    in_normal_form,
    is_text,
    may_hold,
    without_blanks,
)
from budgetlab.inputs.reading.currencies import is_currency, require_one
from budgetlab.market import Floats

_CURRENCY = r"[A-Z]{0,3}\p{Sc}|\p{L}{1,4}\.?"  # `is_currency` has the last word.
_GAP = r"[ \x{a0}\x{202f}\x{2009}]"
_WRITTEN = (
    rf"^(?P<open>\(?)(?P<sign>[-−+]?){_GAP}*(?P<before>{_CURRENCY})?{_GAP}*(?P<inner>[-−(]?)"
    rf"(?P<digits>[.,]?\d(?:[\d.,'’ \x{{a0}}\x{{202f}}\x{{2009}}]*\d)?[.,]?(?:[eE][-+]?\d+)?)"
    rf"{_GAP}*(?P<percent>%?)(?P<after>{_CURRENCY})?(?P<close>[-)]?)$"
)
_WORDS = {"true": "1", "yes": "1", "t": "1", "y": "1", "false": "0", "no": "0", "f": "0", "n": "0"}
_NO_LIMIT = (
    rf"(?i)^\s*(?:{NO_LIMIT}|no[ _-]?(?:limit|budget|cap)|uncapped|\+?inf(?:inity|inite)?|∞)\s*$"
)
_SAMPLE = 2000


def _pattern(mark: str) -> str:
    """Digits in which `mark` is the decimal mark, in groups of three or as written in India."""
    group = rf"(?:[{',' if mark == '.' else '.'}'’]|{_GAP})"
    whole = rf"\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return rf"^(?:{whole})(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?$"


def _cast(column: pa.ChunkedArray) -> pa.ChunkedArray | None:
    if pa.types.is_decimal(column.type) or column.type == pa.float32():
        column = column.cast(pa.string())  # so that 0.1 stays 0.1, and shares still add up to 1
    elif pa.types.is_temporal(column.type):
        return None
    try:
        return column.cast(pa.float64(), safe=False)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


@dataclass
class _Written:
    """A column of text, taken apart."""

    column: pa.ChunkedArray
    takes_words: bool

    @cached_property
    def text(self) -> pa.ChunkedArray:
        text = without_blanks(in_normal_form(self.column, "NFKC", "[０-９]"))
        if not self.takes_words:
            return text
        word = pc.index_in(pc.utf8_lower(text), pa.array(_WORDS))
        return pc.coalesce(pc.take(pa.array(_WORDS.values()), word), text)

    @cached_property
    def _parts(self) -> pa.ChunkedArray:
        return pc.extract_regex(self.text, _WRITTEN)

    def part(self, name: str) -> pa.ChunkedArray:
        return pc.struct_field(self._parts, name)

    @cached_property
    def signs(self) -> pa.ChunkedArray:
        return pc.binary_join_element_wise(self.part("before"), self.part("after"), "")

    @cached_property
    def _is_amount(self) -> pa.ChunkedArray:
        """Not a label such as seg1 or Week 12."""
        glued = pc.match_substring_regex(self.text, r"^(?:[a-jl-z]|k[^r])[a-z]*\d|\d[a-df-jl-y]+$")
        signs = pc.unique(self.signs.filter(pc.invert(glued))).drop_null().to_pylist()
        known = [sign for sign in signs if not sign or is_currency(sign)]
        return pc.is_in(self.signs, pa.array(known, pa.string()))

    @cached_property
    def fits(self) -> dict[str, pa.ChunkedArray]:
        digits = self.part("digits")
        opened = pc.or_(pc.equal(self.part("open"), "("), pc.equal(self.part("inner"), "("))
        balanced = pc.equal(opened, pc.equal(self.part("close"), ")"))
        balanced = pc.and_(balanced, self._is_amount)
        found = {
            mark: pc.and_(pc.match_substring_regex(digits, _pattern(mark)), balanced)
            for mark in ".,"
        }
        return {mark: pc.fill_null(fits, False) for mark, fits in found.items()}

    @property
    def unreadable(self) -> pa.ChunkedArray:
        return pc.and_not(pc.is_valid(self.text), pc.or_(*self.fits.values()))

    @property
    def ambiguous(self) -> pa.ChunkedArray:
        return pc.and_(
            pc.and_(*self.fits.values()), pc.match_substring_regex(self.text, r"\d[.,]\d")
        )

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that some value proves."""
        return {
            mark
            for mark, other in (".,", ",.")
            if anywhere(pc.and_not(self.fits[mark], self.fits[other]))
        }

    def values(self, mark: str | None) -> pa.ChunkedArray:
        """With no `mark`, a dot and a comma are both decimal marks."""
        kept = r"[^\deE+\-" + (mark or ".,") + "]"
        digits = pc.replace_substring(
            pc.replace_substring_regex(self.part("digits"), kept, ""), ",", "."
        )
        signs = pc.binary_join_element_wise(*map(self.part, ("open", "sign", "inner", "close")), "")
        values = digits.cast(pa.float64())
        values = pc.if_else(pc.match_substring_regex(signs, "[-−(]"), pc.negate(values), values)
        return pc.if_else(pc.equal(self.part("percent"), "%"), pc.divide(values, 100.0), values)


def unreadable(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Flag the cells of a column of text that are neither empty nor numbers."""
    return _Written(column, True).unreadable


def leniently(column: pa.ChunkedArray, decimal: str | None) -> Floats:
    """The numbers that a column holds, with NaN for any other cell. Nothing is refused."""
    if (values := None if decimal == "," else _cast(column)) is None and is_text(column):
        written = _Written(column, False)
        mark = decimal or max(".,", key=lambda mark: pc.sum(written.fits[mark]).as_py() or 0)
        values = _Written(pc.if_else(written.fits[mark], column, None), False).values(mark)
    values = _cast(column) if values is None else values
    return np.full(len(column), np.nan) if values is None else values.to_numpy()


@dataclass
class Numbers:
    """Reads the numbers of one file, whose columns are evidence for each other."""

    cells: Cells
    decimal: str | None
    amounts: list[int]  # the places of the columns that must hold numbers
    ids: list[int]
    signs: dict[int, str] = field(default_factory=dict)  # the currency signs read, by place

    def __post_init__(self) -> None:
        """The evidence is copied, so that a column's text can go as soon as it is read."""
        self._samples = {
            place: pa.chunked_array([pa.concat_arrays(column[:_SAMPLE].chunks)])
            for place, column in enumerate(self.cells.columns)
            if is_text(column) and len(column)
        }

    def _evidence(self, places: list[int]) -> set[str]:
        samples = [_Written(self._samples[k], True) for k in places if k in self._samples]
        return {
            mark for sample in samples if not anywhere(sample.unreadable) for mark in sample.marks
        }

    def take(self, place: int, kind: Kind | None) -> pa.ChunkedArray | None:
        """As `read`, but the numbers replace their text."""
        if (values := self.read(place, kind)) is not None:
            self.cells.columns[place] = values
        return values

    @cached_property
    def _firm(self) -> set[str]:
        return self._evidence(self.amounts)

    @cached_property
    def _slight(self) -> set[str]:
        others = [k for k in range(len(self.cells.columns)) if k not in self.amounts + self.ids]
        return self._evidence(others[:50])

    @cached_property
    def _dots_are_decimal(self) -> bool:
        """Whether 1.234 can be taken at face value."""
        if self.decimal or not self.cells.typed_by_people:
            return self.decimal != ","
        if self._firm:
            return self._firm == {"."}
        return self.cells.delimiter != ";" and "," not in self._slight

    def read_limits(self, place: int, no_limit: float | None) -> pa.ChunkedArray:
        column = self.cells.columns[place]
        free = pc.match_substring_regex(column, _NO_LIMIT) if is_text(column) else None
        if free is not None:
            self.cells.columns[place] = pc.if_else(free, None, column)
        values = self.read(place, Kind.LIMIT)
        self.cells.columns[place] = column
        free = pc.equal(values, np.inf) if free is None else free
        return pc.if_else(pc.fill_null(free, False), pa.scalar(no_limit, pa.float64()), values)

    def read(self, place: int, kind: Kind | None) -> pa.ChunkedArray | None:
        """With no `kind`, a column that is not all numbers gives None instead of an error."""
        column, optional = self.cells.columns[place], kind in (None, Kind.ORDER)
        otherwise = f'"{NO_LIMIT}"' if kind is Kind.LIMIT else "leave it empty if it is optional"
        remedy = f"Write a number such as 1234.5, or {otherwise}."
        if kind is Kind.ORDER and pa.types.is_duration(column.type):
            per_second = 1000 ** ("s", "ms", "us", "ns").index(column.type.unit)
            return pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), per_second)
        if not is_text(column):
            if (values := _cast(column)) is None and not optional:
                self.cells.refuse(place, pc.is_valid(column), "is not a number", remedy)
            return values
        sample = _Written(column[:_SAMPLE], kind is None)
        if optional and _cast(sample.column) is None and anywhere(sample.unreadable):
            return None
        written = _Written(column, kind in (Kind.SHARE, None))
        values = _cast(column)
        values = _cast(written.text) if values is None else values
        if values is not None and self._at_face_value(place, kind):
            return values
        if optional and anywhere(written.unreadable):
            return None
        self.cells.refuse(place, written.unreadable, "is not a number", remedy)
        self._require_one_unit(place, written, kind)
        return written.values(self._mark(place, written, kind))

    def _at_face_value(self, place: int, kind: Kind | None) -> bool:
        """Whether plain digits and dots mean what they do in a program. Doubt gets a note."""
        cells, column = self.cells, self.cells.columns[place]
        if self.decimal or not cells.typed_by_people or not may_hold(column, b"."):
            return self.decimal != "," or not may_hold(column, b".")
        for some in (column[:_SAMPLE], column):
            grouped = pc.match_substring_regex(some, r"^\s*-?[1-9]\d{0,2}\.\d{3}\s*$")
            if anywhere(pc.and_not(pc.match_substring(some, "."), grouped)):
                return True
        if self._dots_are_decimal and not self._firm and kind is not Kind.SHARE:
            example = quoted(column[first_true(grouped)].as_py().strip())
            cells.notes.append(
                f'{cells.name}: "." was taken as the decimal mark in {cells.headers[place].strip()}'
                f" {example}. If it marks thousands, pass --decimal ,"
            )
        return self._dots_are_decimal

    def _require_one_unit(self, place: int, written: _Written, kind: Kind | None) -> None:
        if kind in (Kind.NUMBER, Kind.LIMIT):
            percent = pc.equal(written.part("percent"), "%")
            self.cells.refuse(place, percent, "is a percentage", "Write the amount itself.")
        if sign := require_one(self.cells, place, written.signs):
            self.signs[place], header = sign, self.cells.headers[place].strip()
            self.cells.notes.append(f"{self.cells.name}: dropped the sign {sign} from {header}.")

    def _mark(self, place: int, written: _Written, kind: Kind | None) -> str | None:
        cells, settle = self.cells, "Say which is the decimal mark: --decimal . or --decimal ,"
        if self.decimal or written.marks:
            mark = self.decimal or max(written.marks, key=lambda m: pc.sum(written.fits[m]).as_py())
            misfit = pc.and_not(pc.is_valid(written.text), written.fits[mark])
            problem = f'does not fit "{mark}" as the decimal mark of its column'
            cells.refuse(
                place, misfit, problem, "Use one decimal mark in a column, and check --decimal."
            )
        elif not anywhere(written.ambiguous) or kind is Kind.SHARE:  # No share is a thousand.
            return None
        else:
            marks = self._firm or self._slight
            dotted = anywhere(pc.match_substring(written.text, "."))
            doubtful = not self._firm and marks == {","} and dotted and cells.delimiter != ";"
            if len(marks) != 1 or doubtful:
                problem = "is ambiguous: its mark may separate thousands or decimals"
                cells.refuse(place, written.ambiguous, problem, settle)
            (mark,) = marks
        note = f'{cells.name}: "{mark}" is the decimal mark.'
        if (
            not self.decimal
            and (mark == "," or anywhere(written.ambiguous))
            and note not in cells.notes
        ):
            cells.notes.append(note)
        return mark
