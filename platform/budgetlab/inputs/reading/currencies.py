"""The currency of a column, as its signs, its header or a column of codes gives it."""

import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.formatting import quoted
from budgetlab.inputs.reading.cells import Cells, is_text, without_blanks
from budgetlab.inputs.reading.naming import names_count, words

CONVERT = (
    "Convert to one currency first: multiply each amount by its exchange rate, and then correct "
    "or remove the signs and any currency column."
)
# Other codes count only where something else says that they are currencies: ALL and TOP are words.
_COMMON = re.findall(
    r"\w+",
    "USD EUR GBP JPY CNY INR BRL CAD AUD NZD CHF SEK NOK DKK PLN CZK HUF RON RUB UAH TRY MXN ARS "
    "CLP COP ZAR KRW SGD HKD TWD THB IDR MYR PHP VND ILS AED SAR NGN EGP KES PKR",
)
# What people write, and the Unicode locale data lack.
_INFORMAL = {"CNY": "RMB 元", "JPY": "円", "TWD": "元", "INR": "Rs", "CHF": "Fr", "RUB": "руб"}
_INFORMAL |= {"RON": "lei", "TRY": "TL", "UAH": "грн", "AUD": "AU$", "CAD": "C$", "SGD": "S$"}
_HEADER = re.compile("currenc|ccy|währung|waehrung|moeda|moneda|devise|[vw]aluta|валют|通貨|币")
_OF_A_CODE = {"code", "id", "iso"}


@dataclass(frozen=True)
class Unit:
    """What a file says of the unit of one column of numbers."""

    file: str
    column: str
    header: str
    currency: str | None = None


def _plain(sign: str) -> str:
    return unicodedata.normalize("NFKC", sign).rstrip(".")


def _is_code(label: str) -> bool:
    if label in _COMMON or not re.fullmatch("[A-Z]{3}", label):
        return label in _COMMON
    from babel.core import get_global

    return label in get_global("all_currencies")


@cache
def _labels(code: str) -> frozenset[str]:
    """A currency's code, and its signs abroad and at home."""
    from babel import UnknownLocaleError
    from babel.numbers import get_currency_symbol

    found = {code, *_INFORMAL.get(code, "").split()}
    for locale in ("root", "en", f"und_{code[:2]}"):  # A code starts with its country's.
        with suppress(UnknownLocaleError, ValueError):
            found.add(_plain(get_currency_symbol(code, locale)))
    return frozenset(found)


@cache
def is_currency(sign: str) -> bool:
    """A lone Latin letter is not taken for one, since 1.5K is not in kyats."""
    if any(unicodedata.category(letter) == "Sc" for letter in sign) or _is_code(sign):
        return True
    if len(sign) == 1 and sign.isascii():
        return False
    return any(_plain(sign) in _labels(code) for code in _COMMON)


@cache
def may_be_same(one: str, other: str) -> bool:
    """Whether two codes or signs can mean one currency, as $ and CAD can."""
    both = {_plain(one), _plain(other)}
    codes = [label for label in both if _is_code(label)] or _COMMON
    return len(both) == 1 or any(both <= _labels(code) for code in codes)


def in_header(header: str) -> str | None:
    """The currency of `revenue_usd` or `Cost (€)`."""
    codes = [word.upper() for word in words(header) if word != "try" or "TRY" in header]
    signs = [
        sign
        for sign in re.findall(r"\b[A-Z]{1,2}\$|[^\w\s]", header)
        if unicodedata.category(sign[-1]) == "Sc"
    ]
    return next(iter([code for code in codes if code in _COMMON] + signs), None)


def names_currency(header: str) -> bool:
    return bool(_HEADER.search(header.lower()))


def _qualifiers(header: str) -> set[str]:
    """What a currency column's header says beyond that, as `cost` in `cost_currency_code`."""
    return {word for word in words(header) if not names_currency(word)} - _OF_A_CODE


def may_name_currencies(header: str, value: object) -> bool:
    """Whether a column deserves a closer look, going by one of its values."""
    if not isinstance(value, str):
        return False
    if names_currency(header):  # 840 is a code too, but an exchange rate is not.
        return not re.search(r"\d", value) or (value.isdigit() and not _qualifiers(header))
    text = value.strip()
    return (len(text) == 3 and text.isalpha() and (text.isupper() or text.upper() in _COMMON)) or (
        0 < len(text) < 4 and unicodedata.category(text[-1]) == "Sc" and not text[0].isdigit()
    )


def _codes(cells: Cells, place: int) -> pa.ChunkedArray | None:
    """The column, if it names currencies."""
    header, column = cells.headers[place], cells.columns[place]
    if not is_text(column):
        return None
    first = without_blanks(column[:200]).drop_null()
    if not may_name_currencies(header, first[0].as_py() if len(first) else ""):
        return None
    column = pc.utf8_upper(without_blanks(column))
    labels = pc.unique(column).drop_null()[:200].to_pylist()
    if names_currency(header):
        return column if all(may_name_currencies(header, label) for label in labels) else None
    sure = any(label in _COMMON or not label.isalpha() for label in labels)
    tiers = any(label[1:2] == label[0] and not label.isalpha() for label in labels)  # $, $$, $$$
    return column if sure and not tiers and all(map(is_currency, labels)) else None


def require_one(cells: Cells, place: int, labels: pa.ChunkedArray, why: str = "") -> str | None:
    """The one currency of a column's cells, given each cell's sign or code, or NULL."""
    found: list[str] = [label for label in pc.unique(labels).to_pylist() if label]
    for number, label in enumerate(found):
        for earlier in found[:number]:
            if not may_be_same(earlier, label):
                problem = f"is not in {earlier}, as rows above it are, but in {label}{why}"
                cells.refuse(place, pc.equal(labels, label), problem, CONVERT)
    return max(found, key=len, default=None)  # USD says more than $.


def _described(cells: Cells, coded: int, places: list[int]) -> list[int]:
    """`cost_currency` speaks of `cost` alone, and `currency` of every amount."""
    own = _qualifiers(cells.headers[coded])
    kin = [k for k, header in enumerate(cells.headers) if own and own <= {*words(header)}]
    kin = [place for place in kin if place in places]
    return kin or places


def _coded_currency(
    cells: Cells, place: int, values: pa.ChunkedArray, coded: Mapping[int, pa.ChunkedArray]
) -> str | None:
    """The currency that columns of codes give an amount. Any will do for 0 or an empty cell."""
    filled = pc.is_finite(pc.divide(values, values))
    codes = {k: pc.if_else(filled, column, None) for k, column in coded.items()}

    def doubt(k: int) -> tuple[bool, bool, int]:
        """The column named after the amount decides, then a plain one, then the most mixed."""
        own = _qualifiers(cells.headers[k])
        foreign = not own <= {*words(cells.headers[place])}
        return foreign, not own, -pc.count_distinct(codes[k]).as_py()

    chosen = min(codes, key=doubt)
    why = f", by its {quoted(cells.headers[chosen].strip())}"
    return require_one(cells, place, codes[chosen], why)


def read_units(
    cells: Cells,
    amounts: Mapping[str, tuple[int, pa.ChunkedArray]],
    signs: Mapping[int, str],
    others: list[int],
) -> tuple[Unit, ...]:
    """`amounts` has each column's place and values; `others` are the places of unread text."""
    places = [place for place, _ in amounts.values()]
    coded = {place: codes for place in others if (codes := _codes(cells, place)) is not None}
    units = []
    for name, (place, values) in amounts.items():
        header = cells.headers[place].strip()
        formatted = require_one(cells, place, cells.signs[place]) if place in cells.signs else None
        # A column that names its own currency was converted to it.
        currency = signs.get(place) or in_header(header) or formatted
        speak = {k: codes for k, codes in coded.items() if place in _described(cells, k, places)}
        if speak and not in_header(header) and not names_count(header) and not _is_flag(values):
            code = _coded_currency(cells, place, values, speak)
            currency = code if code and may_be_same(code, currency or code) else currency
        units.append(Unit(cells.name, name, header, currency))
    return tuple(units)


def _is_flag(values: pa.ChunkedArray) -> bool:
    return bool(pc.all(pc.is_in(values, pa.array([0.0, 1.0, None]))).as_py())
