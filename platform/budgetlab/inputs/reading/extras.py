"""The columns that a layout does not name: segments, metrics, and what scores use."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import pyarrow as pa

from budgetlab.formatting import quoted
from budgetlab.inputs.layout import Column, Extras
from budgetlab.inputs.reading.cells import Cells, composed
from budgetlab.inputs.reading.headers import Headers, repeated_header
from budgetlab.inputs.reading.ids import as_text, read_labels, unpadded
from budgetlab.inputs.reading.naming import (
    names_amount,
    names_clock,
    names_id,
    normalise,
    spelled_out,
)
from budgetlab.inputs.reading.numbers import Numbers

_SERIAL = re.compile(r"[1-9]\d{9,}|20\d\d[01]\d[0-3]\d")


@dataclass
class ExtraColumns:
    columns: dict[str, pa.ChunkedArray] = field(default_factory=dict)
    places: dict[str, int] = field(default_factory=dict)
    ids: set[str] = field(default_factory=set)
    clocks: set[str] = field(default_factory=set)
    renamed: set[str] = field(default_factory=set)  # the --column options that applied


def _names(cells: Cells, places: list[int], reserved: list[str]) -> dict[int, str]:
    """Signs are spelled out where only they tell headers apart; a number is the last resort."""
    headers = {place: cells.headers[place].strip() for place in places}
    plain = {place: normalise(header) for place, header in headers.items()}
    uses = Counter([*plain.values(), *reserved])
    names: dict[int, str] = {}
    seen: dict[str, str] = {}
    taken = {*reserved}
    # In an order that does not depend on the file's, so that all parts agree.
    for place in sorted(places, key=lambda k: (headers[k] != plain[k], headers[k])):
        header = headers[place]
        if not plain[place] or plain[place].startswith("unnamed_"):  # pandas' row numbers
            continue
        if header.casefold() in seen:
            raise repeated_header(cells.name, [seen[header.casefold()], header])
        seen[header.casefold()] = header
        name = stem = plain[place] if uses[plain[place]] == 1 else spelled_out(header)
        number = 1
        while name in taken or (name != plain[place] and name in uses):
            number += 1
            name = f"{stem}_{number}"
        if name != plain[place]:
            cells.notes.append(f"{cells.name}: the column {quoted(header)} is called {name}.")
        names[place] = name
        taken.add(name)
    return dict(sorted(names.items()))


def _first_values(cells: Cells, place: int) -> list[str]:
    some = as_text(cells.columns[place][:200])
    return [*filter(None, [] if some is None else some.to_pylist())]


def _measure_nothing(first: list[str], place: int) -> bool:
    """Whether values are row numbers, or long and of one length, as ids and Unix times are."""
    if place == 0 and len(first) > 2 and first[0] in ("0", "1"):
        return first == [str(int(first[0]) + k) for k in range(len(first))]
    return len({*map(len, first)}) == 1 and all(map(_SERIAL.fullmatch, first))


def read_extras(
    cells: Cells, headers: Headers, found: Mapping[Column, int], numbers: Numbers
) -> ExtraColumns:
    kind, extras = headers.layout.extras, ExtraColumns()
    if kind is Extras.IGNORED:
        return extras
    asked, extras.renamed = headers.match_extras(cells.name, cells.headers)
    # Any other use of a metric's header would count it twice; a score may still want its column.
    moved = [*found.values(), *(asked.values() if kind is not Extras.TYPED else ())]
    free = [place for place in range(len(cells.headers)) if place not in moved]
    names = _names(cells, free, [*(column.name for column in found), *asked])
    in_order = sorted([*names.items(), *((place, name) for name, place in asked.items())])
    for place, name in in_order:
        called = name if name in asked else cells.headers[place]
        as_label = kind is Extras.TEXT
        if kind is Extras.METRICS:
            first = _first_values(cells, place)
            if names_id(called):
                extras.ids.add(name)
            elif names_clock(called, first[0] if first else ""):
                extras.clocks.add(name)
            elif name not in asked and not names_amount(called):
                as_label = _measure_nothing(first, place)
        as_label = as_label or name in extras.ids | extras.clocks
        values = None if as_label else numbers.take(place, None)
        if values is None and (values := read_labels(cells, place)) is not None:
            if name in extras.ids and pa.types.is_decimal(cells.columns[place].type):
                values = unpadded(values)
            values = values if kind is Extras.TYPED else composed(values)
        if values is not None:
            extras.columns[name], extras.places[name] = values, place
    return extras
