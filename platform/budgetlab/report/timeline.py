"""Intervals drawn along time. The page lays them out itself, so the text stays legible."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from budgetlab.formatting import number
from budgetlab.report.intervals import Ends, Mark, Scale, ends_of, tone
from budgetlab.results.analysis import Analysis
from budgetlab.results.estimates import Estimate, Look, effect_words

_MOST_LABELS = 3


class Column(NamedTuple):
    place: float
    mark: Mark
    tone: str
    words: str


@dataclass(frozen=True)
class Timeline:
    columns: list[Column]
    values: list[tuple[float, str]]  # the places and labels of the grid's lines
    times: list[tuple[float, str]]
    zero: float


def _round_values(scale: Scale) -> list[float]:
    if not (rough := (scale.high - scale.low) / 5):
        return [scale.low]
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
    return [k * step for k in range(math.ceil(scale.low / step), math.floor(scale.high / step) + 1)]


def _timeline(
    rows: Sequence[Estimate | Look], labels: list[str], places: list[float], tones: list[str]
) -> Timeline | None:
    intervals: list[Ends | None] = [ends_of(row.ci_low, row.effect, row.ci_high) for row in rows]
    scale = Scale.around(0, intervals)
    columns = [
        Column(round(place, 2), mark, colour, "{}: {} ({})".format(label, *effect_words(row)))
        for row, ends, label, place, colour in zip(
            rows, intervals, labels, places, tones, strict=True
        )
        if (mark := scale.mark(0, ends))
    ]
    if not columns:
        return None
    wanted = (
        places[0] + (places[-1] - places[0]) * k / (_MOST_LABELS - 1) for k in range(_MOST_LABELS)
    )
    named = {min(range(len(places)), key=lambda k: abs(places[k] - place)) for place in wanted}
    return Timeline(
        columns,
        [(scale.place(value), number(value, signed=True)) for value in _round_values(scale)],
        [(round(places[k], 2), labels[k]) for k in sorted(named)],
        scale.place(0),
    )


def _evenly(count: int) -> list[float]:
    return [100 * (k + 0.5) / count for k in range(count)]


def segment_timeline(analysis: Analysis, rows: Sequence[Estimate]) -> Timeline | None:
    tones = [tone(analysis, row.metric, row.effect, row.clear) for row in rows]
    return _timeline(rows, [row.segment or "" for row in rows], _evenly(len(rows)), tones)


def sequence_timeline(analysis: Analysis) -> Timeline | None:
    """Only looks at which a verdict was possible are coloured."""
    looks = analysis.looks
    if not looks:
        return None
    by_period = looks[-1].period is not None
    tones = [
        tone(
            analysis,
            look.metric,
            look.effect,
            (look.ci_low > 0 or look.ci_high < 0) and (by_period or look is looks[-1]),
        )
        for look in looks
    ]
    labels = [look.period or f"{look.items:,} items" for look in looks]
    places = (
        _evenly(len(looks)) if by_period else [2 + 95 * k.items / looks[-1].items for k in looks]
    )
    return _timeline(looks, labels, places, tones)
