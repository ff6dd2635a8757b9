"""Rows of an interval chart. The page lays them out itself, so labels wrap on a phone."""

from collections.abc import Sequence
from dataclasses import dataclass

from budgetlab.formatting import MISSING, p_value
from budgetlab.results.estimates import Estimate, effect_words, lift_words, total_words

_MARGIN = 3  # per cent of the width, on each side


@dataclass(frozen=True)
class IntervalRow:
    label: str
    effect: str
    interval: str
    lift: str
    totals: list[str]
    p_value: str
    note: str | None
    tone: str  # up, down or unclear
    places: (
        tuple[float, float, float, float] | None
    )  # of 0, the low end, the estimate, the high end


def _ends(row: Estimate, relative: bool) -> tuple[float, float, float] | None:
    low, point, high = (
        (row.lift_low, row.lift, row.lift_high)
        if relative
        else (row.ci_low, row.effect, row.ci_high)
    )
    return None if low is None or point is None or high is None else (low, point, high)


def interval_rows(
    rows: Sequence[Estimate], label: str, adjusted: bool, relative: bool = False
) -> list[IntervalRow]:
    """`relative` draws lifts, for rows whose units differ. All rows share one scale."""
    ends = [_ends(row, relative) for row in rows]
    values = [0.0, *(value for each in ends if each for value in each)]
    left, width = min(values), max(values) - min(values)

    def place(value: float) -> float:
        return round(_MARGIN + (100 - 2 * _MARGIN) * ((value - left) / width if width else 0.5), 2)

    found = []
    for row, each in zip(rows, ends, strict=True):
        chance = row.adjusted_p_value if adjusted else row.p_value
        clear = chance is not None and chance < row.alpha
        effect, interval = effect_words(row)
        found.append(
            IntervalRow(
                getattr(row, label),
                effect,
                "" if interval == MISSING else "exact" if row.std_error == 0 else interval,
                lift_words(row)[0],
                total_words(row),
                p_value(chance),
                row.note if each is None else None,
                "unclear" if not clear else "up" if (row.effect or 0) > 0 else "down",
                (place(0), place(each[0]), place(each[1]), place(each[2])) if each else None,
            )
        )
    return found
