"""The estimates of a run, and the verdict on them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from budgetlab.formatting import counted, percent, quoted
from budgetlab.results.base import Block, Result
from budgetlab.results.estimates import (
    HEADLINE,
    Estimate,
    Look,
    effect_words,
    estimate_grid,
    extremes,
    level,
    lift_words,
    segment_groups,
    segment_summary,
)
from budgetlab.results.log import Check, check_lines

_SHOWN_SEGMENTS = 40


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
