"""The first screen of a report: the decision, and its questions answered in a few words."""

from collections.abc import Iterator
from typing import NamedTuple

from budgetlab.formatting import counted, listing, p_clause, percent, roughly
from budgetlab.report.intervals import tone
from budgetlab.report.spending import Spending
from budgetlab.results.analysis import Analysis, conclusion
from budgetlab.results.design import Design
from budgetlab.results.estimates import Estimate, effect_words, level, lift_words, total_words
from budgetlab.results.plan import Plan

_ADVICE = {
    "ship": "Ship the treatment.",
    "reject": "Reject the treatment. Keep control.",
    "wait": "Wait. The data do not settle it yet.",
}


class Answer(NamedTuple):
    question: str
    answer: str
    detail: str
    status: str = ""  # ok, warning, failed or unchecked


def _change(found: Estimate) -> tuple[str, str]:
    return effect_words(found) if found.lift_low is None else lift_words(found)


def opening(analysis: Analysis) -> tuple[str, str, str]:
    """What to do, the verdict, and the result in plain words; the cards have the interval."""
    (title, sentence), found = conclusion(analysis), analysis.headline
    advice = _ADVICE.get(analysis.decision, title)
    if analysis.decision == "withheld":
        return advice, title, sentence
    if not analysis.items:  # The effect so far may well have the wrong sign.
        return "Wait. No budget period is complete yet.", title, ""
    if found is None or not found.std_error or found.ci_low is None:
        return advice, title, sentence
    if analysis.verdict == "inconclusive":
        sentence = f"The change in {found.metric} could be anywhere from {_change(found)[1]}."
        return advice, title, sentence
    lift = "" if found.lift_low is None else f", or {lift_words(found)[0]}"
    return advice, title, f"It changes {found.metric} by about {effect_words(found)[0]}{lift}."


def _size(analysis: Analysis) -> list[Answer]:
    found, progress = analysis.headline, analysis.progress
    how_much, how_sure = "By how much?", "How sure are we?"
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
            Answer(how_sure, "Not at all", "See the health checks below."),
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
    for status, answer, verb in (("failed", "No", "Failed"), ("warning", "With care", "Warnings")):
        if names := _checks(analysis, status):
            return Answer(question, answer, f"{verb}: {', '.join(names)}.", status)
    passed, unchecked = (len(_checks(analysis, status)) for status in ("ok", "unchecked"))
    if analysis.cautions or analysis.changes:
        detail = f"{passed} health checks passed, but see the cautions below."
        return Answer(question, "With care", detail, "warning")
    if unchecked:
        detail = f"{passed} health checks passed, and {unchecked} could not be made."
        return Answer(question, "As far as checked", detail, "ok")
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


def not_checked(analysis: Analysis) -> Iterator[str]:
    """What the decision does not rest on, although a reader might think so."""
    guarded = {analysis.metric, *(each.metric for each in analysis.guardrails)}
    others = [row for row in analysis.metrics if row.metric not in guarded]
    if worse := [r for r in others if tone(analysis, r.metric, r.effect, r.clear) == "bad"]:
        moves = [f"{row.metric} ({_change(row)[0]})" for row in worse]
        yield f"No guardrail covers what clearly got worse: {listing(moves)}."
    elif not analysis.guardrails:
        yield f"No guardrail was set, so nothing but {analysis.metric or 'one metric'} counts."
    for check in analysis.checks:
        if check.status == "unchecked":
            yield f"{check.name.replace('_', ' ').capitalize()}: {check.detail}"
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
