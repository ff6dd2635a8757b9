"""The report on one run, or on a design that has no log yet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from budgetlab.inference.moments import ESTIMATORS
from budgetlab.report.answers import plan_answers, plan_sentence, result_answers
from budgetlab.report.intervals import interval_rows
from budgetlab.report.spending import summarise_spend
from budgetlab.report.templating import environment
from budgetlab.results import analysis as words
from budgetlab.results.analysis import Analysis
from budgetlab.results.design import Design, Plan, design_blocks, plan_grid
from budgetlab.results.simulation import Simulated, simulation_blocks
from budgetlab.store.queries import literal, named
from budgetlab.store.records.design import Run, StoredDesign
from budgetlab.store.records.market import StoredMarket

# These bound the page's size, whatever the market's.
_MOST_METRICS, _MOST_SEGMENTS, _MOST_SEGMENT_CHARTS, _MOST_SIMULATIONS, _MOST_FILES = (
    60,
    20,
    12,
    100,
    50,
)


@dataclass(frozen=True)
class ListedFile:
    role: str
    name: str
    sha256: str
    row_count: int


@dataclass(frozen=True)
class Findings:
    market: StoredMarket
    run: Run | None
    settings: StoredDesign | None  # the design as it is stored
    design: Design | None
    plan: Plan | None
    analysis: Analysis | None
    spend: pa.Table
    simulations: Sequence[Simulated]
    files: Sequence[ListedFile]


def _result(analysis: Analysis) -> dict[str, Any]:
    whole = [row for row in analysis.estimates if row.segment_by is None]
    metrics = [row for row in whole if row.estimator == words.HEADLINE]
    groups, segments = words.segment_groups(analysis.estimates), []
    for rows in groups[:_MOST_SEGMENT_CHARTS]:
        shown = words.extremes(rows, _MOST_SEGMENTS)
        segments.append(
            (
                words.segment_summary(rows, len(shown)),
                interval_rows(shown, "segment", adjusted=True),
            )
        )
    sequence = None
    if analysis.looks:
        from budgetlab.report.charts import sequence_chart  # Matplotlib takes a while to import.

        sentence = words.look_sentence(analysis.looks[-1], analysis.alpha)
        sequence = (sentence, sequence_chart(analysis.looks, sentence))
    return {
        "level": words.level(analysis.alpha),
        "metrics": interval_rows(
            metrics[:_MOST_METRICS], "metric", adjusted=True, relative=len(metrics) > 1
        ),
        "definitions": [row for row in metrics[:_MOST_METRICS] if row.definition != row.metric],
        "estimators": interval_rows(whole[: len(ESTIMATORS)], "estimator", adjusted=False),
        "segments": segments,
        "sequence": sequence,
        "left_out": len(metrics) > _MOST_METRICS or len(groups) > _MOST_SEGMENT_CHARTS,
    }


def _queries(findings: Findings, result: dict[str, Any]) -> list[str]:
    shown = {
        "checks": findings.analysis,
        "metrics": result.get("metrics"),
        "segments": result.get("segments"),
        "looks": result.get("sequence"),
        "estimators": result.get("estimators"),
        "plan": findings.plan,
        "spend" if findings.run else "expected_spend": True,
        "design": findings.design,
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
    analysis, design, spending = findings.analysis, findings.design, summarise_spend(findings.spend)
    if analysis is not None:
        (title, sentence), answers, result = (
            words.conclusion(analysis),
            result_answers(analysis, spending),
            _result(analysis),
        )
    else:
        assert design is not None
        title, sentence, result = "The experiment is planned.", plan_sentence(findings.plan), {}
        answers = plan_answers(design, findings.plan)
    simulations = sorted(
        findings.simulations[:_MOST_SIMULATIONS],
        key=lambda row: (row.design, row.throttle, ESTIMATORS.index(row.estimator)),
    )
    return (
        environment()
        .get_template("report.html")
        .render(
            vars(findings),
            title=title,
            sentence=sentence,
            answers=answers,
            result=result,
            spending=spending,
            design_blocks=[*design_blocks(design)] if design else [],
            plan_grid=plan_grid(findings.plan) if findings.plan else None,
            simulation_blocks=[*simulation_blocks(simulations)],
            most_files=_MOST_FILES,
            queries=_queries(findings, result),
        )
    )
