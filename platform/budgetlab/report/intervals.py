"""Intervals drawn in rows. The page lays them out itself, so labels wrap on a phone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from budgetlab.formatting import MISSING, number, p_value
from budgetlab.results.analysis import Analysis, definition_of, per_period
from budgetlab.results.comparison import ComparedTest
from budgetlab.results.decision import Guardrail
from budgetlab.results.estimates import Estimate, effect_words, lift_words, total_words

_MARGIN = 4  # per cent of the length, at each end
_NORMAL_95 = 1.96
Ends = tuple[float, float, float]  # the low end, the estimate and the high end


@dataclass(frozen=True)
class Scale:
    low: float
    high: float

    @classmethod
    def around(cls, reference: float, intervals: Iterable[Ends | None]) -> "Scale":
        values = [reference, *(value for ends in intervals if ends for value in ends)]
        return cls(min(values), max(values))

    def place(self, value: float) -> float:
        """In per cent of the length."""
        share = (value - self.low) / (self.high - self.low) if self.high > self.low else 0.5
        return round(_MARGIN + (100 - 2 * _MARGIN) * share, 2)

    def mark(self, reference: float, ends: Ends | None) -> "Mark | None":
        return Mark(*map(self.place, (reference, *ends))) if ends else None


class Mark(NamedTuple):
    reference: float
    low: float
    point: float
    high: float


def ends_of(low: float | None, point: float | None, high: float | None) -> Ends | None:
    return None if low is None or point is None or high is None else (low, point, high)


def falling(analysis: Analysis) -> list[str]:
    """The metrics to keep down: those named so, and others that are only guarded from above."""
    sides = {(each.metric, each.operator[0]) for each in analysis.guardrails}
    ceilings = {name for name, _ in sides if (name, ">") not in sides} - {analysis.metric}
    return sorted({*analysis.lower_is_better, *ceilings})


def tone(analysis: Analysis, metric: str, effect: float | None, clear: bool) -> str:
    """good, bad or unclear. Where there can be no verdict, no colour hints at one."""
    if not (clear and effect and analysis.items) or analysis.verdict == "withheld":
        return "unclear"
    return "good" if (effect > 0) != (metric in falling(analysis)) else "bad"


@dataclass(frozen=True)
class IntervalRow:
    label: str
    effect: str
    interval: str
    lift: str
    totals: list[str]
    p_value: str
    note: str | None
    tone: str
    rises: bool
    mark: Mark | None


def interval_rows(
    analysis: Analysis, rows: Sequence[Estimate], label: str, relative: bool = False
) -> list[IntervalRow]:
    """`relative` draws lifts, for rows whose units differ. All rows share one scale."""
    intervals = [
        ends_of(row.lift_low, row.lift, row.lift_high)
        if relative
        else ends_of(row.ci_low, row.effect, row.ci_high)
        for row in rows
    ]
    scale, found = Scale.around(0, intervals), []
    for row, ends in zip(rows, intervals, strict=True):
        effect, interval = effect_words(row)
        found.append(
            IntervalRow(
                label=getattr(row, label),
                effect=effect,
                interval="" if interval == MISSING else "exact" if row.std_error == 0 else interval,
                lift=lift_words(row)[0],
                totals=total_words(row),
                p_value=p_value(row.adjusted_p_value),
                note=row.note if ends is None else None,
                tone=tone(analysis, row.metric, row.effect, row.clear),
                rises=(row.effect or 0) > 0,
                mark=scale.mark(0, ends),
            )
        )
    return found


@dataclass(frozen=True)
class GuardrailRow:
    guardrail: Guardrail
    status: str  # ok, warning, failed or unchecked, for its colour
    mark: Mark | None
    caps: list[str]  # that its figures rest on
    per_period: bool


def guardrail_row(analysis: Analysis, each: Guardrail) -> GuardrailRow:
    """Each has its own scale, with room on both sides of the bound for its label."""
    ends = ends_of(each.low, each.estimate, each.high)
    scale = Scale.around(each.bound, [ends])
    room = (scale.high - scale.low) / 4
    scale = Scale(min(scale.low, each.bound - room), max(scale.high, each.bound + room))
    colour = {"passed": "ok", "failed": "failed", "unclear": "warning"}[each.status]
    definition = definition_of(analysis, each)
    return GuardrailRow(
        each,
        "unchecked" if analysis.decision == "withheld" else colour,
        scale.mark(each.bound, ends),
        [cap.metric for cap in analysis.caps if f", {cap.metric} capped" in definition],
        per_period(analysis, each),
    )


@dataclass(frozen=True)
class ComparisonRow:
    test: str
    estimate: str
    bias: str
    sd: str
    rmse: str
    biased: bool  # by more than its own spread
    mark: Mark | None


def comparison_rows(tests: Sequence[ComparedTest]) -> list[ComparisonRow]:
    """Where about 95% of each test's estimates fall, against the true effect on one metric."""
    truth, intervals = tests[0].true_effect, list[Ends | None]()
    for test in tests:
        centre, reach = test.true_effect + (test.bias or 0), _NORMAL_95 * (test.sd or 0)
        intervals.append(None if test.bias is None else (centre - reach, centre, centre + reach))
    scale = Scale.around(truth, intervals)
    return [
        ComparisonRow(
            test.test,
            number(ends and ends[1], test.bias_error, signed=True),
            number(test.bias, test.bias_error, signed=True),
            number(test.sd, test.bias_error),
            number(test.rmse, test.bias_error),
            abs(test.bias or 0) > max(test.sd or 0, 1e-9 * abs(truth)),
            scale.mark(truth, ends),
        )
        for test, ends in zip(tests, intervals, strict=True)
    ]
