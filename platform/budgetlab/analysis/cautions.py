"""What a reader should know before acting on an answer, although no health check failed."""

from collections.abc import Iterator

from budgetlab.analysis.judging import Judge
from budgetlab.analysis.question import Question
from budgetlab.analysis.reach import Reach
from budgetlab.execution.work import Work
from budgetlab.formatting import counted, listing, number, percent, quoted, roughly
from budgetlab.inference.moments import ASSISTED
from budgetlab.inference.sample import COST, Metric
from budgetlab.inference.tails import Dominant
from budgetlab.store.records.design import Run
from budgetlab.store.records.log import StoredLog

_LIKE_A_LEVEL = 0.5  # A bound on the change is seldom so large a share of control's value.


def _headline(log: StoredLog, question: Question, judge: Judge) -> Iterator[str]:
    headline, *others = judge.brief.metrics
    names = {metric.name for metric in judge.brief.metrics}
    if skipped := [name for name in log.incomplete_metrics if name not in names]:
        yield f"Not estimated, because some served items lack a number: {listing(skipped, 20)}."
    if others and not question.metrics and headline.name != "utility":
        yield (
            f"No metric was named, so the verdict is on {headline.name}. To judge by another "
            f"({listing([each.name for each in others])}), give it with --metric."
        )
    unit_cost = headline.bottom is not None and headline.top.columns == [COST]
    if unit_cost and headline.name not in judge.brief.lower_is_better:
        yield (
            f"A rise in {headline.name} counts as better. If it is a cost to keep down, add "
            f"--lower-is-better {headline.name}."
        )


def _bounds(judge: Judge) -> Iterator[str]:
    brief = judge.brief
    for rule in brief.rules if judge.has_estimates else ():
        metric, bound = brief.metric_of(rule), rule.bound
        (found,) = judge.measure([metric], judge.horizon.items)
        level = found.points.control[ASSISTED, 0] / judge.periods_of(rule)
        if not bound.relative and level and bound.value / level >= _LIKE_A_LEVEL:
            yield (
                f"The guardrail {rule.text} bounds the change from control's {roughly(level)}, "
                "not the level. If you meant the level, subtract control's from the bound."
            )


def _stall(stall: Reach, so_far: bool) -> str:
    found = (
        f"The log has no {stall.stalled} after the first {stall.items:,} items, so its feed may be "
        "behind."
    )
    if so_far:
        return f"{found} Later items do not count yet."
    return f"{found} If it is, this answer may have the wrong sign: ingest the rest first."


def _row_name(work: Work, row: Dominant) -> str:
    part = next(part for part in reversed(work.parts) if part.first_item <= row.item)
    item = part.item_ids()[row.item - part.first_item].as_py()
    return f"item {quoted(item)} for buyer {quoted(work.buyers['buyer_id'][row.buyer].as_py())}"


def _cap_advice(metric: Metric) -> str:
    columns = metric.top.columns
    name = columns[0] if len(columns) == 1 else "METRIC"
    return f"cap it, as in --cap {name}=99%"


def _tails(work: Work, judge: Judge) -> Iterator[str]:
    brief = judge.brief
    measured = judge.measure(brief.metrics, judge.horizon.items) if judge.has_estimates else []
    for metric, found in zip(brief.metrics, measured, strict=False):
        if found.tails and (row := found.tails.dominant):
            yield (
                f"One row is {percent(row.share)} of {row.arm}'s {metric.name}: "
                f"{_row_name(work, row)}, with {number(row.value)}. Check it; if it is "
                f"right, {_cap_advice(metric)}."
            )
        elif found.tails and (heavy := found.tails.heavy) and metric in brief.deciding:
            yield (
                f"{metric.name} has a heavy tail: {percent(heavy.share)} of its variance comes "
                f"from about {counted(max(round(heavy.rows), 1), 'row')} of {heavy.arm}, so its "
                f"interval may be too narrow. To be safe, {_cap_advice(metric)}."
            )


def cautions(
    work: Work, run: Run, question: Question, judge: Judge, stall: Reach | None
) -> Iterator[str]:
    if stall:
        yield _stall(stall, question.so_far)
    yield from _headline(run.require_log(), question, judge)
    yield from _bounds(judge)
    yield from _tails(work, judge)
    progress = judge.horizon.progress
    growing = run.source == "live" and bool(work.catalog.periods or progress)
    if growing and not question.so_far:
        yield (
            "These intervals hold for one look, at a time that was fixed in advance. To look "
            "after each period and stop on what you see, use --so-far."
        )
    if run.from_elsewhere:
        yield (
            "The log is from elsewhere, so the intervals assume that its items were drawn "
            "independently."
        )
