"""The estimates of a run, and the verdict on them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from budgetlab.formatting import MISSING, counted, number, p_value, percent, quoted
from budgetlab.results.base import Block, Grid, Result
from budgetlab.results.log import Check, check_lines

HEADLINE = "assisted"
_SHOWN_SEGMENTS = 40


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


@dataclass(frozen=True)
class Look:
    metric: str
    items: int
    effect: float
    ci_low: float
    ci_high: float
    unobservable_share: float


def _error(found: Estimate | Look) -> float | None:
    return (
        None
        if found.ci_low is None or found.ci_high is None
        else (found.ci_high - found.ci_low) / 4
    )


def effect_words(found: Estimate | Look) -> tuple[str, str]:
    """The effect and its interval, rounded to what their precision supports."""
    effect, low, high = (
        number(v, _error(found), True) for v in (found.effect, found.ci_low, found.ci_high)
    )
    return effect, MISSING if found.ci_low is None else f"{low} to {high}"


def lift_words(found: Estimate) -> tuple[str, str]:
    if found.lift_low is None or found.lift_high is None:
        return percent(found.lift, signed=True), MISSING
    error = (found.lift_high - found.lift_low) / 4 if found.std_error else None
    lift, low, high = (
        percent(v, error, True) for v in (found.lift, found.lift_low, found.lift_high)
    )
    return lift, f"{low} to {high}"


def total_words(found: Estimate) -> list[str]:
    return [number(total, _error(found)) for total in (found.control_total, found.treatment_total)]


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def estimate_grid(label: str, rows: Sequence[Estimate], adjusted: bool) -> Grid:
    """`label` is the field that tells the rows apart."""
    headers = [
        label,
        "effect",
        f"{level(rows[0].alpha)} interval",
        "std error",
        "p (Holm)" if adjusted else "p",
    ]
    cells = [
        [
            getattr(row, label),
            *(
                effect_words(row)
                if row.effect is not None
                else ("too few" if row.note and "few" in row.note else MISSING, MISSING)
            ),
            number(row.std_error, row.std_error),
            p_value(row.adjusted_p_value if adjusted else row.p_value),
            lift_words(row)[0],
            *total_words(row),
        ]
        for row in rows
    ]
    return Grid([*headers, "lift", "control", "treatment"], cells)


def extremes(rows: Sequence[Estimate], most: int) -> list[Estimate]:
    """From the largest gain to the largest loss, leaving out the middle if there are too many."""
    ranked = sorted(
        (row for row in rows if row.effect is not None), key=lambda row: -(row.effect or 0)
    )
    if len(ranked) > most:
        return ranked[: most // 2] + ranked[-(most // 2) :]
    return [*ranked, *(row for row in rows if row.effect is None)][:most]


def segment_summary(rows: Sequence[Estimate], shown: int) -> str:
    clear = [
        row.effect or 0
        for row in rows
        if row.adjusted_p_value is not None and row.adjusted_p_value < row.alpha
    ]
    return (
        f"{rows[0].metric} by {rows[0].segment_by}: of {counted(len(rows), 'segment')}, "
        f"{sum(effect > 0 for effect in clear):,} clearly up and "
        f"{sum(effect < 0 for effect in clear):,} clearly down after Holm's correction; "
        f"{sum(row.effect is None for row in rows):,} with too few observations."
        + (f" Shown are {shown}; the estimates table has them all." if shown < len(rows) else "")
    )


def segment_groups(rows: Iterable[Estimate]) -> list[list[Estimate]]:
    groups: dict[tuple[str, str], list[Estimate]] = {}
    for row in rows:
        if row.segment_by is not None and row.estimator == HEADLINE:
            groups.setdefault((row.segment_by, row.metric), []).append(row)
    return [*groups.values()]


def look_sentence(look: Look, alpha: float) -> str:
    effect, interval = effect_words(look)
    text = (
        f"On the first {counted(look.items, 'item')} the effect on {look.metric} is {effect}; its "
        f"{level(alpha)} confidence sequence, valid however often one looks, is {interval}."
    )
    if look.unobservable_share > 0:
        text += (
            f" That leaves out {percent(look.unobservable_share)} of the policies' difference: "
            "those candidates no longer fitted their buyer's budget, so their effect cannot be "
            "observed."
        )
    return text


@dataclass(frozen=True, repr=False)
class Analysis(Result):
    run: str
    simulated: bool
    alpha: float
    verdict: str  # better (the headline metric is higher), worse, inconclusive or withheld
    checks: tuple[Check, ...]
    estimates: tuple[Estimate, ...]  # empty for a run that is still going
    looks: tuple[Look, ...]

    @property
    def headline(self) -> Estimate | None:
        """`assisted`, for the first metric over the whole market."""
        return self.estimates[0] if self.estimates else None

    def _records(self) -> list[dict[str, Any]]:
        return list(self.to_dict()["estimates" if self.estimates else "looks"])

    def _blocks(self) -> Iterable[Block]:
        yield f"Run {quoted(self.run)}{' (simulated)' if self.simulated else ''}."
        yield from check_lines(self.checks)
        yield " ".join(filter(None, conclusion(self)))
        whole = [row for row in self.estimates if row.segment_by is None]
        if whole:
            yield estimate_grid(
                "estimator", [row for row in whole if row.metric == whole[0].metric], False
            )
        if len(metrics := [row for row in whole if row.estimator == HEADLINE]) > 1:
            yield estimate_grid("metric", metrics, True)
            yield from (f"{row.metric}: {row.note}" for row in metrics[1:] if row.note)
        for rows in segment_groups(self.estimates):
            shown = extremes(rows, _SHOWN_SEGMENTS)
            yield segment_summary(rows, len(shown))
            yield estimate_grid("segment", shown, True)
        if self.looks and whole:
            yield look_sentence(self.looks[-1], self.alpha)


def verdict_of(found: Estimate | Look | None, checks: Iterable[Check]) -> str:
    if any(check.status == "failed" for check in checks):
        return "withheld"
    if found is None or found.ci_low is None or found.ci_high is None:
        return "inconclusive"
    return "better" if found.ci_low > 0 else "worse" if found.ci_high < 0 else "inconclusive"


def conclusion(analysis: Analysis) -> tuple[str, str]:
    """The verdict in a few words, and the result in a sentence."""
    found = analysis.headline
    title = {
        "better": "Treatment is better.",
        "worse": "Treatment is worse.",
        "inconclusive": "No clear difference."
        if found and found.ci_low is not None
        else "No verdict yet.",
        "withheld": "No verdict: a health check failed.",
    }[analysis.verdict]
    if found and found.metric != "utility" and analysis.verdict in ("better", "worse"):
        title = (
            f"Treatment {'raises' if analysis.verdict == 'better' else 'lowers'} {found.metric}."
        )
    if found is None:
        failed = [check.detail for check in analysis.checks if check.status == "failed"]
        waiting = failed[0] if failed else "Too few observations so far for a confidence sequence."
        return title, look_sentence(
            analysis.looks[-1], analysis.alpha
        ) if analysis.looks else waiting
    if found.ci_low is None or (found.effect == 0 and found.std_error == 0):
        return title, found.note or ""
    (effect, interval), (lift, lift_interval) = effect_words(found), lift_words(found)
    lead = "Taken at face value, treatment" if analysis.verdict == "withheld" else "It"
    lead = "Treatment" if analysis.verdict == "inconclusive" else lead
    if found.std_error == 0:
        sentence = (
            f"{lead} changes {found.metric} by "
            f"{effect}{'' if found.lift is None else f', or {lift}'}."
        )
    else:
        sentence = (
            f"{lead} changes {found.metric} by {effect} ({level(found.alpha)} interval {interval})"
        )
        sentence += "." if found.lift_low is None else f", or {lift} ({lift_interval})."
    return title, f"{sentence} {found.note or ''}".strip()
