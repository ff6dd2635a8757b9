"""The report on one run, or on a design that has no log yet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from budgetlab.inference.moments import ESTIMATORS
from budgetlab.report import answers
from budgetlab.report.findings import Findings
from budgetlab.report.intervals import (
    GuardrailRow,
    IntervalRow,
    comparison_rows,
    falling,
    guardrail_row,
    interval_rows,
)
from budgetlab.report.spending import summarise_spend
from budgetlab.report.templating import environment
from budgetlab.report.timeline import Timeline, segment_timeline, sequence_timeline
from budgetlab.results import estimates as words
from budgetlab.results.analysis import HOLM_NOTE, Analysis, coverage, next_steps
from budgetlab.results.comparison import ComparedTest
from budgetlab.results.design import design_blocks
from budgetlab.results.estimates import Estimate
from budgetlab.results.plan import plan_grid
from budgetlab.results.simulation import simulation_blocks
from budgetlab.store.queries import literal, named

# These bound the page's size, whatever the market's.
_MOST_METRICS = 60
_MOST_SEGMENTS = 20
_MOST_TIMES = 120
_MOST_SEGMENT_CHARTS = 12
_MOST_SIMULATIONS = 100
_MOST_FILES = 50


class _Segments(NamedTuple):
    summary: str
    rows: list[IntervalRow]
    timeline: Timeline | None


@dataclass(frozen=True)
class _Result:
    opening: answers.Opening
    cautions: list[str]
    reasons: list[str]
    guardrails: list[GuardrailRow]
    not_checked: list[str]
    level: str
    falling: list[str]
    metrics: list[IntervalRow]
    definitions: list[Estimate]
    times: list[_Segments]
    segments: list[_Segments]
    sequence: Timeline | None
    sequence_sentence: str | None
    estimators: list[IntervalRow]
    left_out: bool


def _segments(analysis: Analysis, rows: list[Estimate]) -> _Segments:
    timed = words.over_time(rows) and any(row.ci_low is not None for row in rows)
    shown = words.shown_segments(rows, _MOST_TIMES if timed else _MOST_SEGMENTS)
    return _Segments(
        words.segment_summary(rows, len(shown)),
        interval_rows(analysis, shown, "segment"),
        segment_timeline(analysis, shown) if timed else None,
    )


def _result(analysis: Analysis, logged: Sequence[str]) -> _Result:
    metrics = analysis.metrics[:_MOST_METRICS]
    groups, looks = words.segment_groups(analysis.estimates), analysis.looks
    segments = [_segments(analysis, rows) for rows in groups[:_MOST_SEGMENT_CHARTS]]
    reasons = [*next_steps(analysis), coverage(analysis)]
    estimators = analysis.estimators if len(analysis.estimators) > 1 else []
    return _Result(
        opening=answers.opening(analysis),
        cautions=answers.cautions(analysis),
        reasons=[*filter(None, reasons)],
        guardrails=[guardrail_row(analysis, each) for each in analysis.guardrails[:_MOST_METRICS]],
        not_checked=[*answers.not_checked(analysis, logged)],
        falling=falling(analysis),
        level=words.level(analysis.alpha),
        metrics=interval_rows(analysis, metrics, "metric", relative=len(metrics) > 1),
        definitions=[row for row in metrics if row.definition.split(", ")[0] != row.metric],
        times=[each for each in segments if each.timeline],
        segments=[each for each in segments if not each.timeline],
        sequence=sequence_timeline(analysis) if analysis.so_far or len(looks) > 1 else None,
        sequence_sentence=words.look_sentence(looks[-1], analysis.alpha) if looks else None,
        estimators=interval_rows(analysis, estimators, "estimator"),
        left_out=len(analysis.metrics) > _MOST_METRICS or len(groups) > _MOST_SEGMENT_CHARTS,
    )


def _queries(findings: Findings, result: _Result | None) -> list[str]:
    analysis = findings.analysis
    shown = {
        "verdict": analysis and analysis.metric,
        "guardrails": result and result.guardrails,
        "checks": result,
        "metrics": result and result.metrics,
        "segments": result and (result.segments or result.times),
        "looks": result and result.sequence,
        "estimators": result and result.estimators,
        "plan": findings.plan,
        "spend" if findings.run else "expected_spend": True,
        "design": findings.design,
        "comparisons": findings.comparisons,
        "simulations": findings.simulations,
        "files": True,
    }
    names = {
        "experiment": findings.market.experiment,
        "design": findings.settings.design if findings.settings else None,
        "run": findings.run.run if findings.run else None,
    }

    def value(parameter: re.Match[str]) -> str:
        name = names[parameter[1]]
        return "NULL" if name is None else literal(name)

    return [
        re.sub(r"\$(\w+)", value, named(f"report/{name}")) + ";"
        for name, used in shown.items()
        if used
    ]


def render_report(findings: Findings) -> str:
    analysis, design, plan = findings.analysis, findings.design, findings.plan
    spending = summarise_spend(findings.spend, findings.periods)
    if analysis is not None:
        logged = findings.run.require_log().metrics if findings.run else []
        result, cards = _result(analysis, logged), answers.result_answers(analysis, spending)
    else:
        assert design is not None
        result, cards = None, answers.plan_answers(design, plan)
    simulations = sorted(
        findings.simulations[:_MOST_SIMULATIONS],
        key=lambda row: (row.design, row.throttle, ESTIMATORS.index(row.estimator)),
    )
    compared: dict[str, list[ComparedTest]] = {}
    for test in findings.comparisons:
        compared.setdefault(test.metric, []).append(test)
    return (
        environment()
        .get_template("report.html")
        .render(
            vars(findings),
            result=result,
            plan_sentence=answers.plan_sentence(plan),
            answers=cards,
            spending=spending,
            design_blocks=[*design_blocks(design)] if design else [],
            plan_grid=plan_grid(plan) if plan else None,
            compared=[(tests[0], comparison_rows(tests)) for tests in compared.values()],
            simulation_blocks=[*simulation_blocks(simulations)],
            holm_note=HOLM_NOTE,
            most_files=_MOST_FILES,
            queries=_queries(findings, result),
        )
    )
