"""The first screen of a report: a decision's questions, each answered in a few words."""

from typing import NamedTuple

from budgetlab.formatting import counted, p_clause, percent, roughly
from budgetlab.report.spending import Spending
from budgetlab.results.analysis import Analysis
from budgetlab.results.design import Design, Plan
from budgetlab.results.estimates import effect_words, level, lift_words, total_words


class Answer(NamedTuple):
    question: str
    answer: str
    detail: str
    status: str = ""  # ok, warning or failed


def _size(analysis: Analysis) -> list[Answer]:
    found, look = analysis.headline, analysis.looks[-1] if analysis.looks else None
    how_much, how_sure = "By how much?", "How sure are we?"
    if found is None and look:
        effect, interval = effect_words(look)
        sequence = f"{level(analysis.alpha)} confidence sequence, valid however often you look"
        return [
            Answer(how_much, effect, f"on the first {counted(look.items, 'item')}"),
            Answer(how_sure, interval, sequence),
        ]
    if found is None or found.effect is None or found.ci_low is None:
        return [
            Answer(how_much, "Not known", "The data cannot support an interval."),
            Answer(how_sure, "Not at all", "See the health checks below."),
        ]
    relative = found.lift_low is not None
    size, interval = lift_words(found) if relative else effect_words(found)
    control, treatment = total_words(found)
    sure = Answer(
        how_sure,
        interval,
        f"{level(found.alpha)} interval; {p_clause(found.p_value)}",
    )
    return [
        Answer(
            how_much, size, f"{found.metric}: {control} under control, {treatment} under treatment"
        ),
        Answer(how_sure, "Exact", "The observations leave no variance.")
        if found.std_error == 0
        else sure,
    ]


def _trust(analysis: Analysis) -> Answer:
    question = "Can this run be trusted?"
    for status, answer, verb in (("failed", "No", "Failed"), ("warning", "With care", "Warnings")):
        if names := [
            check.name.replace("_", " ") for check in analysis.checks if check.status == status
        ]:
            return Answer(question, answer, f"{verb}: {', '.join(names)}.", status)
    return Answer(question, "Yes", f"All {len(analysis.checks)} health checks passed.", "ok")


def _overspend(spending: Spending) -> Answer:
    question = "Did anyone overspend?"
    if spending.over:
        return Answer(
            question,
            "Yes",
            f"{spending.over:,} of {counted(spending.buyers, 'buyer')} passed a limit.",
            "failed",
        )
    return Answer(
        question, "No", f"0 of {counted(spending.buyers, 'buyer')} went over budget.", "ok"
    )


def result_answers(analysis: Analysis, spending: Spending) -> list[Answer]:
    return [*_size(analysis), _trust(analysis), _overspend(spending)]


def plan_sentence(plan: Plan | None) -> str:
    if plan is None:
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
    detects = Answer("What can it detect?", "Not known", "Load predictions to find out.")
    if plan:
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
