"""Numbers as people write them. A decimal mark is taken from evidence, never guessed."""

from dataclasses import dataclass, field
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.inputs.layout import Kind
from budgetlab.inputs.reading.cells import Cells, anywhere, is_text, without_blanks

_CODES = (
    "USD|EUR|GBP|JPY|CNY|RMB|INR|BRL|CAD|AUD|NZD|CHF|SEK|NOK|DKK|PLN|CZK|HUF|RON|RUB|UAH|TRY|MXN|"
    "ARS|CLP|COP|ZAR|KRW|SGD|HKD|TWD|THB|IDR|MYR|PHP|VND|ILS|AED|SAR|NGN|EGP"
)
_CURRENCY = rf"[A-Z]{{0,3}}\p{{Sc}}|{_CODES}|kr\.?|zł|Kč|Ft|Rs\.?|Rp|Fr\.|руб\.?|元|円"
_GAP = r"[ \x{a0}\x{202f}\x{2009}]"
_WRITTEN = (
    rf"^(?P<open>\(?)(?P<sign>[-−+]?){_GAP}*(?P<before>{_CURRENCY})?{_GAP}*(?P<inner>[-−(]?)"
    rf"(?P<digits>[.,]?\d(?:[\d.,'’ \x{{a0}}\x{{202f}}\x{{2009}}]*\d)?[.,]?(?:[eE][-+]?\d+)?)"
    rf"{_GAP}*(?P<percent>%?)(?P<after>{_CURRENCY})?(?P<close>[-)]?)$"
)
_WORDS = {"true": "1", "yes": "1", "t": "1", "y": "1", "false": "0", "no": "0", "f": "0", "n": "0"}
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
        text = without_blanks(self.column)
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
    def fits(self) -> dict[str, pa.ChunkedArray]:
        digits = self.part("digits")
        opened = pc.or_(pc.equal(self.part("open"), "("), pc.equal(self.part("inner"), "("))
        balanced = pc.equal(opened, pc.equal(self.part("close"), ")"))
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


@dataclass
class Numbers:
    """Reads the numbers of one file, whose columns are evidence for each other."""

    cells: Cells
    decimal: str | None
    amounts: list[int]  # the places of the columns that must hold numbers
    ids: list[int]
    _columns: dict[int, _Written] = field(default_factory=dict)

    def _written(self, place: int, kind: Kind | None) -> _Written:
        takes_words = kind in (Kind.SHARE, None)
        return self._columns.setdefault(place, _Written(self.cells.columns[place], takes_words))

    def _evidence(self, places: list[int]) -> set[str]:
        columns = (self.cells.columns[place] for place in places)
        samples = [_Written(column[:_SAMPLE], True) for column in columns if is_text(column)]
        return {
            mark for sample in samples if not anywhere(sample.unreadable) for mark in sample.marks
        }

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

    def read(self, place: int, kind: Kind | None) -> pa.ChunkedArray | None:
        """With no `kind`, a column that is not all numbers gives None instead of an error."""
        column, optional = self.cells.columns[place], kind in (None, Kind.ORDER)
        remedy = "Write a number such as 1234.5, or leave the cell empty if it is optional."
        if not is_text(column):
            if (values := _cast(column)) is None and not optional:
                self.cells.refuse(place, pc.is_valid(column), "is not a number", remedy)
            return values
        if (
            optional
            and anywhere(_Written(column[:_SAMPLE], kind is None).unreadable)
            and _cast(column) is None
        ):
            return None
        written = self._written(place, kind)
        if self._dots_are_decimal:
            if (values := _cast(column)) is not None:
                return values
            if (values := _cast(written.text)) is not None:
                return values
        if optional and anywhere(written.unreadable):
            return None
        self.cells.refuse(place, written.unreadable, "is not a number", remedy)
        self._require_one_unit(place, written, kind)
        return written.values(self._mark(place, written, kind))

    def _require_one_unit(self, place: int, written: _Written, kind: Kind | None) -> None:
        if kind is Kind.NUMBER:
            percent = pc.equal(written.part("percent"), "%")
            self.cells.refuse(place, percent, "is a percentage", "Write the amount itself.")
        signs = pc.binary_join_element_wise(written.part("before"), written.part("after"), "")
        currencies = [sign for sign in pc.unique(signs).to_pylist() if sign]
        if len(currencies) > 1:
            problem = f"is not in {currencies[0]}, as rows above it are"
            self.cells.refuse(
                place, pc.equal(signs, currencies[1]), problem, "Convert to one currency."
            )
        if currencies:
            header = self.cells.headers[place].strip()
            self.cells.notes.append(
                f"{self.cells.name}: dropped the sign {currencies[0]} from {header}."
            )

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
