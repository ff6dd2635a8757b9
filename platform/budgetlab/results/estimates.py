"""The estimates of a run, and their figures in words."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from budgetlab.formatting import MISSING, counted, number, p_value, percent
from budgetlab.results.base import Grid

HEADLINE = "assisted"
TIME_UNITS = ("hour", "day", "week", "period")


@dataclass(frozen=True)
class Estimate:
    """None means that the data cannot support the figure, and `note` says why."""

    metric: str
    definition: str
    segment_by: str | None
    segment: str | None
    estimator: str
    effect: float | None
    std_error: float | None
    ci_low: float | None
    ci_high: float | None
    p_value: float | None
    adjusted_p_value: float | None
    control_total: float | None
    treatment_total: float | None
    lift: float | None
    lift_low: float | None
    lift_high: float | None
    observations: int
    alpha: float
    note: str | None

    @property
    def clear(self) -> bool:
        """Whether it differs from 0, allowing for the others in its family."""
        return self.adjusted_p_value is not None and self.adjusted_p_value < self.alpha


@dataclass(frozen=True)
class Look:
    """The confidence sequence for the headline's effect on the first `items`."""

    metric: str
    items: int
    effect: float
    ci_low: float
    ci_high: float
    unobservable_share: float = 0.0  # No candidate leaves the target any more.
    period: str | None = None  # that ends here


def _error(found: Estimate | Look) -> float | None:
    if found.ci_low is None or found.ci_high is None:
        return None
    return (found.ci_high - found.ci_low) / 4


def effect_words(found: Estimate | Look) -> tuple[str, str]:
    """The effect and its interval, rounded to what their precision supports."""
    effect, low, high = (
        number(v, _error(found), True) for v in (found.effect, found.ci_low, found.ci_high)
    )
    return effect, MISSING if found.ci_low is None else f"{low} to {high}"


def lift_words(found: Estimate) -> tuple[str, str]:
    if found.lift_low is None or found.lift_high is None:
        # A share of a control that cannot be told from 0 could be anything.
        return percent(None if found.std_error else found.lift, signed=True), MISSING
    error = (found.lift_high - found.lift_low) / 4 if found.std_error else None
    lift, low, high = (
        percent(v, error, True) for v in (found.lift, found.lift_low, found.lift_high)
    )
    return lift, f"{low} to {high}"


def total_words(found: Estimate) -> list[str]:
    """Each keeps three digits at least: the effect's error may all be the other policy's."""
    error = _error(found)
    return [
        number(total, error and total and min(error, abs(total) / 10))
        for total in (found.control_total, found.treatment_total)
    ]


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def estimate_grid(label: str, rows: Sequence[Estimate]) -> Grid:
    """`label` is the field that tells the rows apart."""
    headers = [label, "effect", f"{level(rows[0].alpha)} interval", "lift"]
    headers.append("p (Holm)" if label == "segment" else "p")
    cells = [
        [
            getattr(row, label),
            *(
                effect_words(row)
                if row.effect is not None
                else ("too few" if row.note and "few" in row.note else MISSING, MISSING)
            ),
            lift_words(row)[0],
            p_value(row.adjusted_p_value),
            *total_words(row),
        ]
        for row in rows
    ]
    return Grid([*headers, "control", "treatment"], cells)


def over_time(rows: Sequence[Estimate]) -> bool:
    """Whether the segments are in the order of time. A column `day` of weekdays' names is not."""
    unit, dated = rows[0].segment_by, all((row.segment or "")[:1].isdecimal() for row in rows)
    return unit == "period" or (unit in TIME_UNITS and dated)


def shown_segments(rows: Sequence[Estimate], most: int) -> list[Estimate]:
    """The latest, if they are times. Otherwise from the largest gain to the largest loss, leaving
    out the middle if there are too many."""
    if over_time(rows):
        return [*rows[-most:]]
    ranked = sorted(
        (row for row in rows if row.effect is not None), key=lambda row: -(row.effect or 0)
    )
    if len(ranked) > most:
        return ranked[: most // 2] + ranked[-(most // 2) :]
    return [*ranked, *(row for row in rows if row.effect is None)][:most]


def segment_summary(rows: Sequence[Estimate], shown: int) -> str:
    clear = [row.effect or 0 for row in rows if row.clear]
    noun = next((unit for unit in TIME_UNITS if unit == rows[0].segment_by), "segment")
    which = f"the last {shown}" if over_time(rows) else shown
    return (
        f"{rows[0].metric} by {rows[0].segment_by}: of {counted(len(rows), noun)}, "
        f"{sum(effect > 0 for effect in clear):,} clearly up and "
        f"{sum(effect < 0 for effect in clear):,} clearly down after Holm's correction; "
        f"{sum(row.effect is None for row in rows):,} with too few observations."
        + (f" Shown are {which}; the estimates table has them all." if shown < len(rows) else "")
    )


def segment_groups(rows: Iterable[Estimate]) -> list[list[Estimate]]:
    groups: dict[tuple[str, str], list[Estimate]] = {}
    for row in rows:
        if row.segment_by is not None and row.estimator == HEADLINE:
            groups.setdefault((row.segment_by, row.metric), []).append(row)
    return [*groups.values()]


def look_sentence(look: Look, alpha: float) -> str:
    effect, interval = effect_words(look)
    return (
        f"On the first {counted(look.items, 'item')} the effect on {look.metric} is {effect}; its "
        f"{level(alpha)} confidence sequence, valid however often one looks, is {interval}."
    )
