"""What a reader should know before acting on an answer, although no health check failed."""

from collections.abc import Iterator
from dataclasses import replace

from budgetlab.analysis.horizon import cut_short
from budgetlab.analysis.judging import Judge
from budgetlab.analysis.pieces import uneven_pieces
from budgetlab.analysis.question import Question
from budgetlab.analysis.reach import Doubts, Reach
from budgetlab.execution.work import Work
from budgetlab.formatting import counted, listing, number, percent, quoted, roughly
from budgetlab.inference.moments import ASSISTED
from budgetlab.inference.sample import COST, Metric
from budgetlab.inference.tails import Dominant
from budgetlab.market import over_limits
from budgetlab.results.estimates import level
from budgetlab.store.records.design import Run
from budgetlab.store.records.log import StoredLog

_LIKE_A_LEVEL = 0.5  # A bound on the change is seldom so large a share of control's value.
_LIKE_A_CONFIDENCE = 0.5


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
        control = (
            1 if bound.relative else found.points.control[ASSISTED, 0] / judge.periods_of(rule)
        )
        if control and bound.value / control >= _LIKE_A_LEVEL:
            yield (
                f"The guardrail {rule.text} bounds the change from control's "
                f"{'100%' if bound.relative else roughly(control)}, not the level. If you meant "
                "the level, subtract control's from the bound."
            )


def _overspending(work: Work, judge: Judge) -> Iterator[str]:
    for policy, usage in zip(("Control", "Treatment"), judge.measurer.usage, strict=True):
        if (over := over_limits(usage, work.limits)).any():
            ids = work.buyers["buyer_id"].filter(over).unique()
            yield (
                f"{policy}, as it was loaded, passes the limits of {counted(len(ids), 'buyer')} "
                f"({listing([quoted(each) for each in ids.to_pylist()], 3)}), so it could not "
                "run, and the effect credits it with what they could not buy. Load what it would "
                "do within its budgets."
            )


def _caps(judge: Judge, decision: str) -> Iterator[str]:
    """A cap is there to sharpen an answer. It may also cut off what the policies differ in."""
    brief, capped = judge.brief, {cap.column for cap in judge.brief.caps}
    if decision != "withheld" and any(capped & {*each.columns} for each in brief.deciding):
        uncapped = replace(judge, brief=replace(brief, metrics=brief.deciding, caps=[]))
        if (other := uncapped.decide(()).decision) not in (decision, "wait"):
            yield (
                f"Without a cap the decision would be {other}: the policies clearly differ in what "
                "was cut. Keep a cap only if values above it are errors, or do not count."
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
            high = any(row.value * weight > 0 for _, weight in metric.top.weights)
            advice = _cap_advice(metric) if high else "log losses as positive amounts to cap them"
            yield (
                f"One row is {percent(row.share)} of {row.arm}'s {metric.name}: "
                f"{_row_name(work, row)}, with {number(row.value)}. Check it; if it is "
                f"right, {advice}."
            )
        elif found.tails and (heavy := found.tails.heavy) and metric in brief.deciding:
            yield (
                f"{metric.name} has a heavy tail: {percent(heavy.share)} of its variance comes "
                f"from about {counted(max(round(heavy.rows), 1), 'row')} of {heavy.arm}, so its "
                f"interval may be too narrow. To be safe, {_cap_advice(metric)}."
            )
        if found.tails and (arm := found.tails.unseen) and metric is brief.metrics[0]:
            yield (
                f"The interval is wide because the largest of {arm}'s candidates went unseen, and "
                "more traffic may not narrow it. Next time, load a mean that follows their size, "
                "or raise the design's --floor."
            )


def cautions(
    work: Work, run: Run, question: Question, judge: Judge, doubts: Doubts, decision: str
) -> Iterator[str]:
    if doubts.stall:
        yield _stall(doubts.stall, question.so_far)
    if hole := doubts.hole:
        yield (
            f"The log has no {hole.column} for items {hole.start + 1:,} to {hole.end:,}, in order "
            "of arrival, which chance does not explain. If a piece of its feed is missing, this "
            "answer may have the wrong sign: ingest that piece first."
        )
    files = work.catalog.log_files(run)
    columns = sorted({name for metric in judge.brief.metrics for name in metric.columns})
    yield from uneven_pieces(files, [file for file in files if not file.missing_zero], columns)
    yield from cut_short(work, run, judge.horizon.items)
    yield from _headline(run.require_log(), question, judge)
    if question.alpha >= _LIKE_A_CONFIDENCE:
        yield (
            f"--alpha {question.alpha:g} is the chance of a verdict between equal policies. "
            f"For {level(1 - question.alpha)} confidence, give {1 - question.alpha:.6g}."
        )
    yield from _overspending(work, judge)
    yield from _bounds(judge)
    yield from _caps(judge, decision)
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
