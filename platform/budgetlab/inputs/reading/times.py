"""Dates and times in their usual spellings, as UTC."""

import re
from contextlib import suppress
from datetime import date, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.reading.cells import Cells, anywhere, first_true, without_blanks
from budgetlab.inputs.reading.months import full_year, read_named_months

UTC_TIME = pa.timestamp("us")
_WRITTEN = (
    r"^(?P<day>.*?)(?:(?:T|,?\s+(?:(?:at|um|à|às|a las|alle|om|kl\.?|в|o|-)\s+)?)"
    r"(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"[\s\x{202f}]*(?P<half>[AaPp]\.?[Mm]\b\.?)?\s*(?P<zone>.*))?$"
)
_RESPELLINGS = {
    r"^(\d{8})T(\d\d)(\d\d)(\d\d)": r"\1T\2:\3:\4",
    r"^(\d{4}-\d\d)$": r"\1-01",  # a month
    r"^(\d\d/\w+/\d{4}):": r"\1 ",  # a web server's log
    r"^(\w+ \w+ +\d\d?) (\d\d:.*) (\d{4})$": r"\1 \3 \2",  # C and Java put the year last.
}
_NUMERIC_DAY = re.compile(r"(\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_YEAR_FIRST = re.compile(
    r"(\d{4})[\s/.年년-]+(\d\d?)[\s/.月월-]+(\d\d?)[.日일]?|(\d{4})(\d\d)(\d\d)"
)
# Abbreviations that name one offset. CST, IST and BST each name several.
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONE_HOURS |= {"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
_OFFSET = r"(?:UTC|GMT)? ?([+-])([01]?\d)(?::?([0-5]\d))?(?: [A-Z]+)?"
_COMPACT = r"^(?:199\d|20\d\d)\d{6}(?:\d\d|\d{4}|\d{7})?$"
_BELOW_MICROSECONDS = r"(?:[.,]\d{6}|^\d{16})(?P<rest>\d+)"
_REMEDY = "Write times like 2026-03-04 15:30:00 or 2026-03-04T15:30:00+01:00."


def _day(text: str, order: str) -> date | None:
    text = re.sub(r"^[^\W\d]+\.?,? ", "", text.strip())  # a weekday
    with suppress(ValueError):
        if found := _NUMERIC_DAY.fullmatch(text):
            first, second, year = int(found[1]), int(found[3]), int(found[4])
            day, month = (first, second) if order == "dmy" else (second, first)
            return date(full_year(year), month, day)
        if found := _YEAR_FIRST.fullmatch(text):
            return date(*(int(number) for number in found.groups() if number))
    return None


def _named_days(cells: Cells, place: int, texts: pa.ChunkedArray) -> dict[str, date | None]:
    worded = [
        text
        for text in pc.unique(texts).drop_null().to_pylist()
        if re.search(r"[^\W\d]", text) and len(re.findall(r"\d+", text)) == 2
    ]
    first, *others = read_named_months(worded) if worded else [()]
    unclear = [text for k, text in enumerate(worded) if any(days[k] != first[k] for days in others)]
    cells.refuse(
        place,
        pc.is_in(texts, pa.array(unclear, pa.string())),
        "names different months in different languages",
        f"Name yours in the environment, as in LC_TIME=pl_PL. Or: {_REMEDY}",
    )
    return dict(zip(worded, first, strict=True))


def _days(cells: Cells, place: int, texts: pa.ChunkedArray, order: str | None) -> pa.ChunkedArray:
    spellings, named = pc.unique(texts).drop_null(), _named_days(cells, place, texts)

    def read(order: str) -> pa.ChunkedArray:
        days = [named.get(text) or _day(text, order) for text in spellings.to_pylist()]
        return pc.take(pa.array(days, pa.date32()), pc.index_in(texts, spellings))

    readings = {name: read(name) for name in ([order] if order else ["dmy", "mdy"])}
    fewest = min(days.null_count for days in readings.values())
    best = [name for name, days in readings.items() if days.null_count == fewest]
    days = readings[best[0]]
    cells.refuse(place, pc.and_(pc.is_null(days), pc.is_valid(texts)), "is not a date", _REMEDY)
    if len(best) > 1:
        # Dots are only ever written day first.
        unclear = pc.and_not(pc.not_equal(*readings.values()), pc.match_substring(texts, "."))
        remedy = "Say which with --date-order dmy or --date-order mdy."
        cells.refuse(place, unclear, "is ambiguous: the day or the month may come first", remedy)
    elif not order:
        cells.notes.append(
            f"{cells.name}: dates have the {'day' if best == ['dmy'] else 'month'} first."
        )
    return days


def time_zone(name: str) -> tzinfo:
    """The zone of an offset, an abbreviation or a name such as Asia/Kolkata."""
    if name.upper() in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[name.upper()]))
    if offset := re.fullmatch(_OFFSET, name):
        minutes = int(offset[1] + "1") * (60 * int(offset[2]) + int(offset[3] or 0))
        return timezone(timedelta(minutes=minutes))
    try:
        return ZoneInfo(name if "/" in name else "")
    except (ValueError, KeyError, OSError):
        raise BudgetlabError(
            f"The time zone {quoted(name)} is unknown or ambiguous.\n"
            "Write an offset such as +05:30, or a name such as Asia/Kolkata."
        ) from None


def _to_utc(cells: Cells, place: int, local: pa.ChunkedArray, zone: str) -> pa.ChunkedArray:
    if local.null_count == len(local):
        return local
    try:
        offset = time_zone(zone).utcoffset(None)
    except BudgetlabError as error:
        where = cells.place(first_true(pc.is_valid(local)))
        raise BudgetlabError(f"{where}: t{str(error)[1:]}") from None
    if offset is not None:
        return pc.subtract(local, pa.scalar(offset, pa.duration("us"))) if offset else local
    early, late = (
        pc.assume_timezone(local, zone, ambiguous=end, nonexistent=end)
        for end in ("earliest", "latest")
    )
    if not anywhere(pc.not_equal(pc.floor_temporal(local, unit="day"), local)):
        # These are dates, and a day starts at its first moment, whatever the clocks do then.
        starts = pc.assume_timezone(local, zone, ambiguous="earliest", nonexistent="latest")
        return starts.cast(UTC_TIME)
    problem = f"happens twice or never in {zone}, because the clocks change"
    cells.refuse(place, pc.not_equal(early, late), problem, "Write its offset, or export in UTC.")
    return early.cast(UTC_TIME)


def _from_unix(cells: Cells, place: int, text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Seconds, milliseconds, microseconds or nanoseconds since 1970, for the years 1973 to 2286."""
    numbers = text.cast(pa.float64())
    unit = pc.power(1000.0, pc.floor(pc.divide(pc.subtract(pc.log10(pc.abs(numbers)), 8), 3)))
    seconds = pc.divide(numbers, unit)
    plausible = pc.and_(pc.greater_equal(numbers, 1e8), pc.less(numbers, 9e18))
    cells.refuse(
        place, pc.invert(pc.and_(plausible, pc.less(seconds, 1e10))), "is not a time", _REMEDY
    )
    times = pc.round(pc.multiply(seconds, 1e6)).cast(pa.int64())
    if pc.max(unit).as_py() == 1e9:  # A float does not hold nanoseconds.
        whole = pc.and_(pc.equal(unit, 1e9), pc.utf8_is_digit(text))
        times = pc.coalesce(pc.divide(pc.if_else(whole, text, None).cast(pa.int64()), 1000), times)
    return times.cast(UTC_TIME)


def _from_numbers(cells: Cells, place: int, text: pa.ChunkedArray, zone: str) -> pa.ChunkedArray:
    """2026031415 is an hour in 2026 or a second in 2034. It is a date if every value can be."""
    header = cells.headers[place].strip()
    compact = pc.if_else(pc.match_substring_regex(text, _COMPACT), text, None)
    if compact.null_count == text.null_count:
        padded = pc.utf8_rpad(compact, 17, "0")
        iso = pc.replace_substring_regex(
            padded, r"^(....)(..)(..)(..)(..)(..)", r"\1-\2-\3 \4:\5:\6."
        )
        with suppress(pa.ArrowInvalid):
            local, row = iso.cast(UTC_TIME), first_true(pc.is_valid(text))
            cells.notes.append(
                f"{cells.name}: {header} {text[row]} was read as {local[row]}, not as Unix time."
            )
            return _to_utc(cells, place, local, zone)
    times = _from_unix(cells, place, text)
    if (row := first_true(pc.match_substring_regex(text, r"^(?:199|[2-9])"))) >= 0:
        cells.notes.append(
            f"{cells.name}: {header} {text[row]} was read as Unix time, {times[row]}, since not "
            "every value can be a date with a year of four digits."
        )
    return times


def _from_text(
    cells: Cells, place: int, text: pa.ChunkedArray, options: ReadOptions
) -> pa.ChunkedArray:
    for unusual, usual in _RESPELLINGS.items():
        text = pc.replace_substring_regex(text, unusual, usual)
    parts = pc.extract_regex(text, "(?s)" + _WRITTEN)

    def number(name: str) -> pa.ChunkedArray:
        digits = pc.replace_substring(pc.struct_field(parts, name), ",", ".")
        return pc.utf8_lpad(digits, 1, "0").cast(pa.float64())

    half, hour = pc.utf8_lower(pc.struct_field(parts, "half")), number("hour")
    hour = pc.if_else(pc.and_(pc.not_equal(half, ""), pc.equal(hour, 12)), 0.0, hour)
    hour = pc.if_else(pc.and_(pc.starts_with(half, "p"), pc.less(hour, 12)), pc.add(hour, 12), hour)
    seconds = pc.add(
        pc.multiply(pc.add(pc.multiply(hour, 60), number("minute")), 60), number("second")
    )
    clock = pc.round(pc.multiply(seconds, 1e6)).cast(pa.int64()).cast(pa.duration("us"))
    days = _days(cells, place, pc.struct_field(parts, "day"), options.date_order)
    local, zones = pc.add(days.cast(UTC_TIME), clock), pc.struct_field(parts, "zone")
    times = local
    for zone in pc.unique(zones).drop_null().to_pylist():
        some = pc.if_else(pc.equal(zones, zone), local, None)
        named = re.sub(r"^(?:Uhr|uur|hs?)\b ?", "", zone).strip("[]()") or options.timezone or "UTC"
        times = pc.coalesce(_to_utc(cells, place, some, named), times)
    return times


def read_times(cells: Cells, place: int, options: ReadOptions) -> pa.ChunkedArray:
    column = cells.columns[place]
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        zone = "UTC" if getattr(column.type, "tz", None) else options.timezone or "UTC"
        return _to_utc(cells, place, column.cast(UTC_TIME, safe=False), zone)
    kinds = (pa.types.is_nested, pa.types.is_binary, pa.types.is_duration)
    if any(is_kind(column.type) for is_kind in kinds):
        cells.refuse(place, pc.is_valid(column), "is not a time", _REMEDY)
    zone, text = options.timezone or "UTC", _as_digits(column)
    if (times := _from_iso(cells, place, text, zone)) is not None:
        return times
    text = without_blanks(text)
    if (pc.max(pc.binary_length(text)).as_py() or 0) > 17:
        text = pc.replace_substring_regex(
            text, r"((?::\d\d|^\d{9,10})[.,]\d{6})\d+($|[^e\d])", r"\1\2"
        )
    if pc.all(pc.match_substring_regex(text, r"^(\d{9,}(\.\d+)?|\d(\.\d+)?e\+\d+)$")).as_py():
        return _from_numbers(cells, place, text, zone)
    serial = pc.match_substring_regex(text, r"^[3-6]\d{4}([.,]\d+)?$")
    remedy = "Give the column a date format in the spreadsheet, and save it again."
    cells.refuse(place, serial, "is not a time, but may be a spreadsheet's day number", remedy)
    times = _from_iso(cells, place, text, zone)
    return _from_text(cells, place, text, options) if times is None else times


def _as_digits(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Arrow writes a large float with an exponent, which hides a date such as 202603141530."""
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        with suppress(pa.ArrowInvalid):
            column = column.cast(pa.int64())
    return column.cast(pa.string())


def _from_iso(cells: Cells, place: int, text: pa.ChunkedArray, zone: str) -> pa.ChunkedArray | None:
    for kind, its_zone in ((UTC_TIME, zone), (pa.timestamp("us", "UTC"), "UTC")):
        with suppress(pa.ArrowInvalid):
            text[:9].cast(kind)  # A cast that fails is slow, so a few go first.
            return _to_utc(cells, place, text.cast(kind).cast(UTC_TIME), its_zone)
    return None


def finer_than_stored(given: pa.ChunkedArray, stored: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """Numbers that order the values which a float, or a time in microseconds, makes equal."""
    if pa.types.is_floating(given.type) or stored.null_count == len(stored):
        return None
    if pa.types.is_timestamp(given.type) and given.type.unit != "ns":
        return None
    if pa.types.is_floating(stored.type) and (pc.max(pc.abs(stored)).as_py() or 0) < 1e6:
        return None
    if pa.types.is_duration(given.type):
        return given.cast(pa.int64())
    text = given.cast(pa.string())
    if pc.max(pc.binary_length(text)).as_py() < 16:
        return None
    if pa.types.is_timestamp(stored.type):
        if not anywhere(pc.match_substring_regex(text, _BELOW_MICROSECONDS)):
            return None
        digits = pc.struct_field(pc.extract_regex(text, _BELOW_MICROSECONDS), "rest")
        return pc.binary_join_element_wise("0.", digits, "").cast(pa.float64())
    exact = pa.decimal256(60, 24)
    with suppress(pa.ArrowInvalid):
        lost = pc.subtract(without_blanks(text).cast(exact), stored.cast(exact))
        return lost.cast(pa.float64())
    return None
