"""The first screen of a report: the decision, and its questions answered in a few words."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from budgetlab.formatting import counted, listing, p_clause, percent, roughly
from budgetlab.report.spending import Spending
from budgetlab.results.analysis import Analysis, conclusion, guardrail_summary
from budgetlab.results.design import Design
from budgetlab.results.estimates import Estimate, effect_words, level, lift_words, total_words
from budgetlab.results.log import Check
from budgetlab.results.plan import Plan

_ADVICE = {
    "ship": "Ship the treatment.",
    "reject": "Reject the treatment. Keep control.",
    "wait": "Wait. The data do not settle it yet.",
}
_ONLY_PRECISION = "predictions"  # This check says nothing of whether the answer is right.
_DECIDED_BY_GUARDRAILS = {("better", "reject"), ("better", "wait"), ("inconclusive", "reject")}


class Answer(NamedTuple):
    question: str
    answer: str
    detail: str
    status: str = ""  # ok, warning, failed or unchecked


def _change(found: Estimate) -> tuple[str, str]:
    return effect_words(found) if found.lift_low is None else lift_words(found)


class Opening(NamedTuple):
    advice: str  # what to do
    reason: str  # what decided that
    result: str  # the rest, in plain words; the cards have the interval


def _result(analysis: Analysis) -> str:
    found = analysis.headline
    if found is None or not found.std_error or found.ci_low is None:
        return conclusion(analysis)[1]
    if analysis.verdict == "inconclusive":
        return f"The change in {found.metric} could be anywhere from {_change(found)[1]}."
    lift = "" if found.lift_low is None else f", or {lift_words(found)[0]}"
    return f"It changes {found.metric} by about {effect_words(found)[0]}{lift}."


def _harm(analysis: Analysis) -> str:
    failed = {each.metric: each.words[0] for each in analysis.guardrails if each.status == "failed"}
    moves = [f"{metric} changes by about {change}" for metric, change in failed.items()]
    return f"Under treatment, {listing(moves)}. " if moves else ""


def opening(analysis: Analysis) -> Opening:
    verdict, decision = conclusion(analysis)[0], analysis.decision
    if decision == "withheld":
        return Opening(verdict, "Do not act on this run until it is mended.", "")
    if not analysis.items:  # The effect so far may well have the wrong sign.
        return Opening("Wait. No budget period is complete yet.", verdict, "")
    guardrails, result = guardrail_summary(analysis), _result(analysis)
    if (analysis.verdict, decision) in _DECIDED_BY_GUARDRAILS:
        return Opening(_ADVICE[decision], guardrails, f"{_harm(analysis)}{verdict} {result}")
    return Opening(_ADVICE[decision], verdict, f"{result} {guardrails}".strip())


def cautions(analysis: Analysis) -> list[str]:
    """All that a reader should know before acting, failed checks apart."""
    warned = (c for c in analysis.checks if c.status == "warning" and c.name != _ONLY_PRECISION)
    return [*analysis.changes, *analysis.cautions, *map(_check_words, warned)]


def _check_words(check: Check) -> str:
    return f"{check.name.replace('_', ' ').capitalize()}: {check.detail}"


def _size(analysis: Analysis) -> list[Answer]:
    found, progress = analysis.headline, analysis.progress
    how_much, how_sure = "By how much?", "How sure are we?"
    if analysis.decision == "withheld":
        seen = found and found.ci_low is not None and analysis.items and _change(found)[0]
        hint = f"Taken at face value, {analysis.metric} changes by {seen}." if seen else ""
        return [Answer(how_much, "Not known", hint), Answer(how_sure, "Not at all", "")]
    if progress and not analysis.items:
        done = counted(progress.logged_items, "item")
        return [
            Answer(
                "How far has it come?",
                percent(progress.logged_items / progress.items),
                f"of the budget period: {done}",
            )
            if progress.items
            else Answer("How far has it come?", done, "of a budget period that is still open"),
            Answer(
                "What would each have spent?",
                f"{roughly(progress.control_spend)} and {roughly(progress.treatment_spend)}",
                "control and treatment, so far",
            ),
        ]
    if found is None or found.effect is None or found.ci_low is None:
        return [
            Answer(how_much, "Not known", "The data cannot support an interval."),
            Answer(how_sure, "Not at all", "More traffic may help."),
        ]
    size, interval = _change(found)
    control, treatment = total_words(found)
    often = ", however often you look" if analysis.so_far else ""
    sure = f"the range of the true change, with {level(found.alpha)} confidence{often}"
    return [
        Answer(
            how_much, size, f"{found.metric}: {control} under control, {treatment} under treatment"
        ),
        Answer(how_sure, "Exact", "The observations leave no variance.")
        if found.std_error == 0
        else Answer(how_sure, interval, f"{sure}; {p_clause(found.p_value)}"),
    ]


def _checks(analysis: Analysis, status: str) -> list[str]:
    return [check.name.replace("_", " ") for check in analysis.checks if check.status == status]


def _trust(analysis: Analysis) -> Answer:
    question = "Can this run be trusted?"
    if failed := _checks(analysis, "failed"):
        return Answer(question, "No", f"Failed: {', '.join(failed)}.", "failed")
    if analysis.decision == "withheld":
        return Answer(question, "No", f"{analysis.metric} lacks some of its values.", "failed")
    passed, unchecked = len(_checks(analysis, "ok")), _checks(analysis, "unchecked")
    if "missing rows" in unchecked:
        detail = "Rows that one arm lost would look like an effect, and cannot be ruled out."
        return Answer(question, "If the log is whole", detail, "warning")
    if cautions(analysis):
        detail = f"{passed} health checks passed, but see the cautions above."
        return Answer(question, "With care", detail, "warning")
    if unchecked:
        detail = f"{passed} health checks passed, and {len(unchecked)} could not be made."
        return Answer(question, "As far as checked", detail, "ok")
    if passed < len(analysis.checks):
        detail = f"{passed} health checks passed. The predictions were off, which costs precision."
        return Answer(question, "Yes", detail, "ok")
    return Answer(question, "Yes", f"All {passed} health checks passed.", "ok")


def _overspend(analysis: Analysis, spending: Spending) -> Answer:
    question, buyers = "Did anyone overspend?", counted(spending.buyers, "buyer")
    if spending.over:
        return Answer(question, "Yes", f"{spending.over:,} of {buyers} passed a limit.", "failed")
    if "overspend" in _checks(analysis, "unchecked"):
        return Answer(
            question,
            "Not known",
            f"The rows in this log put none of {buyers} over budget.",
            "unchecked",
        )
    return Answer(question, "No", f"0 of {buyers} went over budget.", "ok")


def result_answers(analysis: Analysis, spending: Spending) -> list[Answer]:
    return [*_size(analysis), _trust(analysis), _overspend(analysis, spending)]


def not_checked(analysis: Analysis, logged: Sequence[str]) -> Iterator[str]:
    """What the decision does not rest on, although a reader might think so."""
    guarded = {analysis.metric, *(each.metric for each in analysis.guardrails)}
    moved = [row for row in analysis.metrics if row.clear and row.metric not in guarded]
    if analysis.decision != "withheld":
        if not analysis.guardrails:
            yield f"No guardrail was set, so nothing but {analysis.metric} counts."
        if moved and analysis.items:
            moves = [f"{row.metric} ({_change(row)[0]})" for row in moved]
            yield f"These clearly moved, and no guardrail covers them: {listing(moves)}."
    used = {word for row in analysis.metrics for word in re.findall(r"\w+", row.definition)}
    if analysis.metrics and (unused := [name for name in logged if name not in used]):
        yield f"These are in the log, but were not looked at: {listing(unused)}."
    yield from (_check_words(check) for check in analysis.checks if check.status == "unchecked")
    yield "How buyers would change their bids or budgets in response."


def plan_sentence(plan: Plan | None) -> str:
    if plan is None or plan.detectable_effect is None:
        return (
            "The candidates have no predictions (mean and sd), so the "
            "detectable effect cannot be known in advance."
        )
    lift = (
        ""
        if plan.detectable_lift is None
        else f", or {percent(plan.detectable_lift)} of control's utility,"
    )
    return (
        "This experiment should detect an effect of "
        f"{roughly(plan.detectable_effect)}{lift} with {100 * plan.target_power:g}% power."
    )


def plan_answers(design: Design, plan: Plan | None) -> list[Answer]:
    spend = plan.expected_spend if plan else design.expected_spend
    cost = (
        f"expected spend; {roughly(spend - design.control_spend, signed=True)} against control "
        "alone"
    )
    if plan and plan.utility_change is not None:
        cost += f", and utility {roughly(plan.utility_change, signed=True)}"
    if given_up := (plan or design).revenue_given_up:
        cost += f"; charging the lower of two prices gives up {roughly(given_up)}"
    detects = Answer("What can it detect?", "Not known", "Load predictions to find out.")
    if plan and plan.detectable_effect is not None:
        size = (
            roughly(plan.detectable_effect)
            if plan.detectable_lift is None
            else percent(plan.detectable_lift)
        )
        detects = Answer(
            detects.question,
            size,
            f"the smallest detectable effect; standard error {roughly(plan.std_error)}",
        )
    throttle = (
        f"The throttle guards {counted(design.buyers_at_risk, 'buyer')}."
        if design.buyers_at_risk
        else "No draw can pass a budget."
    )
    return [
        detects,
        Answer("What will it cost?", roughly(spend), cost),
        Answer(
            "How many budgets bind?",
            f"{design.binding_budgets:,} of {design.buyers:,}",
            "More budget there would sharpen the result."
            if design.binding_budgets
            else "No budget limits the design.",
        ),
        Answer("Can anyone overspend?", "No", throttle, "ok"),
    ]
