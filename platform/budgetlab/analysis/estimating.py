"""Estimate a run's effect, on the whole and by segment, decide on it, and store the answer."""

from dataclasses import replace
from typing import NamedTuple

from budgetlab.analysis.answers import first_question, keep_answer, stored_answer
from budgetlab.analysis.brief import Brief, brief_of
from budgetlab.analysis.cautions import cautions
from budgetlab.analysis.checks import stored_checks
from budgetlab.analysis.headline import default_metrics
from budgetlab.analysis.horizon import Horizon, horizon_of
from budgetlab.analysis.judging import Judge
from budgetlab.analysis.measuring import measurer_of
from budgetlab.analysis.metrics import Columns
from budgetlab.analysis.question import Question
from budgetlab.analysis.reach import Doubts, feed_doubts, rows_reach
from budgetlab.analysis.rechecking import Utility, checks_for
from budgetlab.analysis.slicing import Slicing, slicing_by
from budgetlab.errors import IncompleteLogError
from budgetlab.execution.work import Work
from budgetlab.formatting import counted, quoted
from budgetlab.results.analysis import Analysis
from budgetlab.results.log import Check
from budgetlab.store.records.design import Run

_MOST_LOOKS = 31
# Each look is a pass over the log, so a larger run gets the earlier ones only by --so-far.
_MOST_ROWS_FOR_UNASKED_LOOKS = 100_000


class _Asked(NamedTuple):
    """A question in the terms of one run."""

    headline: str
    brief: Brief | None  # None if the headline lacks values
    horizon: Horizon
    doubts: Doubts = Doubts()


def _asked(work: Work, run: Run, question: Question) -> _Asked:
    log, reach = run.require_log(), rows_reach(work, run, question.so_far)
    horizon = horizon_of(work, run, reach, question.so_far)
    # Gaps are to be expected while a run is monitored, and in a period that is still open.
    only_open = horizon.names and horizon.progress and horizon.progress.open
    if log.has_gaps and not (question.so_far or only_open):
        raise IncompleteLogError(
            f"The run {quoted(run.run)} has {counted(log.missing, 'served item')} with no log "
            f"row, of {run.served:,}. Nothing was estimated.\nIngest the rest of the log, or its "
            "impression feed. If no row means no utility, ingest it again with --missing zero. "
            "While the run is still going, use --so-far."
        )
    incomplete = {name: log.why_incomplete(name) for name in log.incomplete_metrics}
    defaults = [] if question.metrics else default_metrics(work, log)
    name = defaults[0] if defaults and question.utility is None else "utility"
    if name != "utility" and name in incomplete:
        return _Asked(name, None, horizon)
    brief = brief_of(question, Columns(log.metrics, incomplete), defaults)
    if any(len(side.weights) > 1 for metric in brief.metrics for side in metric.sums):
        from budgetlab.analysis.observing.units import require_summable  # It is slow to import.

        require_summable(work.catalog, run, brief.metrics)
    doubts = feed_doubts(work, run, brief, reach.items)
    if doubts.stall and question.so_far:
        horizon = horizon_of(work, run, doubts.stall, question.so_far)
    return _Asked(brief.metrics[0].name, brief, horizon, doubts)


def _while_running(run: Run, checks: tuple[Check, ...]) -> tuple[Check, ...]:
    log = run.require_log()
    detail = (
        f"The run is still going: {log.missing:,} served items have no row yet. Only the items "
        "before the first of them count."
    )
    return tuple(
        Check(check.name, "warning", detail)
        if check.name == "missing_rows" and log.has_gaps
        else check
        for check in checks
    )


def _checks(work: Work, run: Run, question: Question, brief: Brief | None) -> tuple[Check, ...]:
    utility = None
    if brief and question.utility is not None:
        found = next(metric for metric in brief.metrics if metric.name == "utility")
        utility = Utility(found.definition, dict(found.top.weights), found.top.constant)
    return _while_running(run, checks_for(work, run, utility))


def _without_headline(work: Work, run: Run, question: Question, name: str) -> Analysis:
    """The verdict does not move to another metric because its own has a bad cell."""
    why = " ".join(run.require_log().why_incomplete(name).splitlines())
    return Analysis(
        alpha=question.alpha,
        verdict="withheld",
        decision="withheld",
        metric=name,
        checks=_checks(work, run, question, None),
        so_far=question.so_far,
        cautions=(f"{why} To judge by another metric, name it with --metric.",),
    )


def _analyse(work: Work, run: Run, question: Question) -> Analysis:
    log, (headline, brief, horizon, doubts) = run.require_log(), _asked(work, run, question)
    if brief is None:
        return _without_headline(work, run, question, headline)
    slicings = {each.column: each for each in (slicing_by(work, name) for name in question.by)}
    judge = Judge(measurer_of(work, run), brief, horizon)
    every_look = question.so_far or log.observations <= _MOST_ROWS_FOR_UNASKED_LOOKS
    decided = judge.decide(_checks(work, run, question, brief))
    return replace(
        decided,
        estimates=tuple(
            r for each in (Slicing(), *slicings.values()) for r in judge.estimates(each)
        ),
        looks=tuple(judge.looks(_MOST_LOOKS if every_look else 1)),
        cautions=tuple(cautions(work, run, question, judge, doubts, decided.decision)),
    )


def estimate_run(work: Work, run: Run, question: Question) -> Analysis:
    with work.holding():
        analysis = _analyse(work, run, question)
        changes = question.changes_since(first_question(work.catalog, run) or question)
    analysis = replace(analysis, run=run.run, simulated=run.simulated, changes=changes)
    keep_answer(work, run, question, analysis)
    work.commit()
    return replace(analysis, warnings=(*analysis.cautions, *changes))


def current_answer(work: Work, run: Run) -> Analysis:
    """The stored answer, or if the log is newer, a new answer to the last question."""
    log = run.require_log()
    question = Question.from_json(log.analysis)
    checks = stored_checks(work.catalog, log)
    try:
        horizon = _asked(work, run, question).horizon
    except IncompleteLogError:
        return Analysis(
            run=run.run,
            simulated=run.simulated,
            alpha=question.alpha,
            verdict="withheld",
            decision="withheld",
            checks=checks,
        )
    stored = stored_answer(work.catalog, run, _while_running(run, checks), horizon)
    return stored or estimate_run(work, run, question)
