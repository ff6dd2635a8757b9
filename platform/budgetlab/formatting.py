"""Words and numbers for people: in messages, the terminal and the report."""

import math
from collections.abc import Mapping, Sequence
from datetime import date, time
from decimal import Decimal
from typing import Any

MISSING = "–"


def printable(text: str) -> str:
    """Users' text with control characters spelled out, so that it cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(value: object) -> str:
    """Long text keeps both ends, since paths and ids differ most at the last."""
    whole = str(value)
    text = printable(whole if len(whole) < 200 else whole[:100] + whole[-100:])
    return f'"{text[:37]}...{text[-40:]}"' if len(text) > 80 else f'"{text}"'


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def such_rows(count: int) -> str:
    return f" ({counted(count, 'such row')})"


def listing(words: Sequence[str], most: int = 5) -> str:
    return ", ".join([*words[:most], "..."] if len(words) > most else words) or "none"


def number(value: float | None, error: float | None = None, signed: bool = False) -> str:
    """Rounded to the second digit of its `error`, or else to four digits."""
    if value is None or not math.isfinite(value):
        return MISSING
    if error and math.isfinite(error):
        decimals = 1 - math.floor(math.log10(error))
    else:
        decimals = max(3 - math.floor(math.log10(abs(value))), 0) if value else 0
    rounded, sign = round(value, decimals) + 0.0, "+" if signed and value else ""
    if rounded and not 1e-6 <= abs(rounded) < 1e15:
        digits = min(max(math.floor(math.log10(abs(rounded))) + decimals, 0), 3)
        return f"{rounded:{sign}.{digits}e}"
    text = f"{rounded:{sign if rounded else ''},.{min(max(decimals, 0), 12)}f}"
    return text.rstrip("0").rstrip(".") if not error and "." in text else text


def roughly(value: float | None, signed: bool = False) -> str:
    """Three digits, which is all that a prediction supports."""
    return number(value, abs(value or 0) / 10, signed)


def percent(share: float | None, error: float | None = None, signed: bool = False) -> str:
    if share is None or not math.isfinite(share):
        return MISSING
    if not error and 0 < abs(share) < 0.0005:
        return f"{100 * share:{'+' if signed else ''}.1g}%" if abs(share) > 1e-6 else "~0%"
    return number(100 * share, 100 * error if error else 1, signed) + "%"


def p_value(value: float | None) -> str:
    if value is None or math.isnan(value):
        return MISSING
    return (
        "< 0.0001"
        if value < 0.0001
        else f"{value:.2g}"
        if abs(value - 0.05) > 0.002
        else f"{value:.4f}"
    )


def p_clause(value: float | None) -> str:
    shown = p_value(value)
    return f"p {shown}" if shown.startswith("<") else f"p = {shown}"


def jsonable(value: object) -> Any:
    """Plain JSON types. NaN and infinity, which JSON lacks, become null."""
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): jsonable(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(member) for member in value]
    return value.isoformat() if isinstance(value, date | time) else str(value)
