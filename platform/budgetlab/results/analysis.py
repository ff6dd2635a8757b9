"""The answer to an estimate: the decision, the verdict, and all that they rest on."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from budgetlab.assembling import assemble
from budgetlab.formatting import counted, listing, quoted
from budgetlab.results.base import Block, Grid, Result
from budgetlab.results.decision import Cap, Guardrail, Progress, traffic_sentence
from budgetlab.results.estimates import (
    HEADLINE,
    Estimate,
    Look,
    effect_words,
    estimate_grid,
    level,
    lift_words,
    look_sentence,
    segment_groups,
    segment_summary,
    shown_segments,
)
from budgetlab.results.log import Check, check_lines

_SHOWN_SEGMENTS = 40
HOLM_NOTE = (
    "The verdict is on the first metric. The others' p allows for looking at several, by Holm's "
    "correction; their intervals do not."
)
WHY_WHOLE_PERIODS = (
    "A verdict needs a whole budget period: a policy that saves its budget for better items "
    "trails until late, and then wins."
)


@dataclass(frozen=True, repr=False, kw_only=True)
class Analysis(Result):
    run: str = ""
    simulated: bool = False
    alpha: float
    verdict: str  # better, worse, inconclusive or withheld
    decision: str  # ship, reject, wait or withheld
    metric: str | None = None  # the headline, which the verdict is on
    checks: tuple[Check, ...]
    estimates: tuple[Estimate, ...] = ()  # with `so_far`, none until a verdict is possible
    looks: tuple[Look, ...] = ()
    guardrails: tuple[Guardrail, ...] = ()
    caps: tuple[Cap, ...] = ()
    lower_is_better: tuple[str, ...] = ()
    so_far: bool = False  # whether the intervals are those of a confidence sequence
    items: int = 0  # The verdict is on this many first items: none inside the first period.
    periods: int | None = None  # the whole ones among them, if the market has periods
    traffic_needed: float | None = None  # to settle the verdict, as a multiple of `items`
    progress: Progress | None = None  # None once every period is whole
    cautions: tuple[str, ...] = ()  # what to know before acting on it
    changes: tuple[str, ...] = ()  # to the question, since the first look

    @property
    def headline(self) -> Estimate | None:
        """`assisted`, for the first metric over the whole market."""
        return self.estimates[0] if self.estimates else None

    @property
    def metrics(self) -> list[Estimate]:
        """The same for every metric."""
        return [r for r in self.estimates if r.segment_by is None and r.estimator == HEADLINE]

    @property
    def estimators(self) -> list[Estimate]:
        """The headline metric, by each estimator."""
        return [r for r in self.estimates if r.segment_by is None and r.metric == self.metric]

    def in_detail(self) -> "Analysis":
        """The same, but printing the other estimators and the confidence sequence too."""
        return assemble(_InDetail, self)

    def _records(self) -> list[dict[str, Any]]:
        return list(self.to_dict()["looks" if self.so_far else "estimates"])

    def _blocks(self) -> Iterable[Block]:
        yield f"Decision: {self.decision}. {guardrail_summary(self)}".strip()
        yield " ".join(filter(None, conclusion(self)))
        if self.progress and not self.items:  # The spend explains the effect so far.
            yield self.progress.sentence
        yield from next_steps(self)
        if self.metrics:
            yield estimate_grid("metric", self.metrics)
            yield from (f"{row.metric}: {row.note}" for row in self.metrics[1:] if row.note)
        if len(self.metrics) > 2:
            yield HOLM_NOTE
        if self.guardrails:
            rows = [[each.rule, each.status, *each.words] for each in self.guardrails]
            headers = ["guardrail", "status", "estimate", f"{level(self.alpha)} interval"]
            yield Grid(headers, rows, text=(0, 1))
            if averaged := [each.rule for each in self.guardrails if per_period(self, each)]:
                yield f"These bound the change in the average period: {listing(averaged)}."
        yield from (cap.sentence for cap in self.caps)
        for segments in segment_groups(self.estimates):
            shown = shown_segments(segments, _SHOWN_SEGMENTS)
            yield segment_summary(segments, len(shown))
            yield estimate_grid("segment", shown)
        if self.items:
            yield from filter(None, [coverage(self), self.progress and self.progress.sentence])
        yield f"Run {quoted(self.run)}{' (simulated)' if self.simulated else ''}."
        yield from check_lines(self.checks)


class _InDetail(Analysis):
    def _blocks(self) -> Iterable[Block]:
        yield from super()._blocks()
        if self.estimators:
            yield estimate_grid("estimator", self.estimators)
        if self.looks:
            yield look_sentence(self.looks[-1], self.alpha)
            rows = [[f"{look.items:,}", *effect_words(look)] for look in self.looks]
            yield Grid(["first items", "effect", "confidence sequence"], rows, text=())


def _title(analysis: Analysis) -> str:
    found, verdict = analysis.headline, analysis.verdict
    if verdict == "withheld":
        failed = any(check.status == "failed" for check in analysis.checks)
        why = "a health check failed" if failed else f"{analysis.metric} lacks some of its values"
        return f"No verdict: {why}."
    if verdict == "inconclusive":
        measured = analysis.items and found and found.ci_low is not None
        return "No clear difference." if measured else "No verdict yet."
    lower = analysis.metric in analysis.lower_is_better
    if analysis.metric == "utility" and not lower:
        return f"Treatment is {verdict}."
    moves = "raises" if (verdict == "better") != lower else "lowers"
    name = "cost (what buyers pay)" if analysis.metric == "cost" else analysis.metric
    return f"Treatment {moves} {name}, which is {verdict}."


def _sentence(analysis: Analysis) -> str:
    found = analysis.headline
    if found is None and analysis.looks:
        return look_sentence(analysis.looks[-1], analysis.alpha)
    if found is None:
        return "" if analysis.verdict == "withheld" else "There is no interval so far."
    if found.ci_low is None or (found.effect == 0 and found.std_error == 0):
        return found.note or ""
    (effect, interval), (lift, lift_interval) = effect_words(found), lift_words(found)
    lead = {"withheld": "Taken at face value, treatment", "inconclusive": "Treatment"}.get(
        analysis.verdict, "It"
    )
    change = f"{lead if analysis.items else 'So far, treatment'} changes {found.metric} by {effect}"
    if found.std_error == 0:
        change += "" if found.lift is None else f", or {lift}"
    else:
        change += f" ({level(found.alpha)} interval {interval})"
        change += "" if found.lift_low is None else f", or {lift} ({lift_interval})"
    return f"{change}. {found.note or ''}".strip()


def conclusion(analysis: Analysis) -> tuple[str, str]:
    """The verdict in a few words, and the result in a sentence."""
    return _title(analysis), _sentence(analysis)


def definition_of(analysis: Analysis, guardrail: Guardrail) -> str:
    """With its caps. It is empty until there are estimates."""
    return next((r.definition for r in analysis.metrics if r.metric == guardrail.metric), "")


def per_period(analysis: Analysis, guardrail: Guardrail) -> bool:
    """Whether its figures are those of the average period, as a monitored total's are."""
    total = not guardrail.relative and "/" not in definition_of(analysis, guardrail)
    return analysis.so_far and total and guardrail.low is not None


def guardrail_summary(analysis: Analysis) -> str:
    """The guardrails' part in the decision, if they have one."""
    if not analysis.guardrails or analysis.decision == "withheld" or not analysis.items:
        return ""
    failed, unclear = (
        [each.rule for each in analysis.guardrails if each.status == status]
        for status in ("failed", "unclear")
    )
    if not (rules := failed or unclear):
        return f"{'The' if len(analysis.guardrails) == 1 else 'Every'} guardrail passed."
    if len(rules) == 1:
        return f"The guardrail {rules[0]} {'failed' if failed else 'is unclear'}."
    return f"The guardrails {listing(rules)} {'failed' if failed else 'are unclear'}."


def next_steps(analysis: Analysis) -> Iterator[str]:
    """What is unclear and what would settle it; for a monitored run, whether to stop."""
    found = analysis.headline
    if analysis.decision == "wait" and not analysis.items and analysis.progress:
        yield f"{WHY_WHOLE_PERIODS} {analysis.progress.remedy}"
    elif analysis.decision == "wait":
        if analysis.verdict == "inconclusive" and found and found.std_error:
            needed = traffic_sentence(analysis.traffic_needed, analysis.items, analysis.periods)
            yield f"It is unclear whether {found.metric} rises or falls. {needed}"
        for each in analysis.guardrails:
            if each.status == "unclear":
                needed = traffic_sentence(each.traffic_needed, analysis.items, analysis.periods)
                why = filter(None, [each.note, None if each.low is None else needed])
                yield " ".join([f"It is unclear whether {each.rule} holds.", *why])
    if analysis.so_far and analysis.decision in ("ship", "reject"):
        advice = (
            "Read the cautions before you stop" if analysis.cautions else "It is safe to stop now"
        )
        yield f"{advice}. These intervals hold however often you have looked."
    elif analysis.so_far and analysis.decision == "wait":
        yield "Look again as often as you like. It is safe to stop once this says ship or reject."


def coverage(analysis: Analysis) -> str | None:
    """Which part of a run the verdict is on, unless that is all of it."""
    if not analysis.items or not (analysis.progress or (analysis.so_far and analysis.periods)):
        return None
    first = f"the first {counted(analysis.items, 'item')}"
    if analysis.periods is None:
        return f"The verdict is on {first}. It need not wait, since no limit is near binding."
    return f"The verdict is on {counted(analysis.periods, 'whole period')}: {first}."
