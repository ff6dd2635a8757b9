"""Gather what a report shows, estimating first if the log is newer than the estimates."""

import json
from dataclasses import replace
from pathlib import Path

from budgetlab.design.problem import default_throttle
from budgetlab.experiment.estimating import Question, estimate_run
from budgetlab.experiment.planning import make_plan
from budgetlab.experiment.reading import analysis_of, design_result, stored_checks
from budgetlab.experiment.work import Work
from budgetlab.files import replacing
from budgetlab.report.page import Findings, render_report
from budgetlab.results.analysis import Analysis
from budgetlab.results.base import from_row
from budgetlab.results.preparation import Simulated
from budgetlab.results.tables import Written
from budgetlab.store.queries import Row


def _analysis(work: Work, run: Row) -> Analysis:
    catalog, key = work.catalog, run["log_key"]
    question = Question(**json.loads(run["analysis"] or "{}"))
    stored, looks = (
        catalog.table("estimate/stored", log=key),
        catalog.rows("estimate/stored_looks", log=key),
    )
    if len(stored) or looks:
        return analysis_of(catalog, run, question.alpha, [stored], looks)
    if run["missing"] and not run["missing_zero"] and not question.so_far:
        return Analysis(
            run["run"],
            run["simulated"],
            question.alpha,
            "withheld",
            stored_checks(catalog, run),
            (),
            (),
        )
    return estimate_run(
        work, run, replace(question, so_far=question.so_far and bool(run["missing"]))
    )


def write_report(work: Work, out: Path, run_name: str | None, design_name: str | None) -> Written:
    catalog = work.catalog
    run = (
        catalog.run(run_name)
        if run_name is not None or (catalog.runs and design_name is None)
        else None
    )
    design = (
        None
        if run and run["design"] is None
        else catalog.design(run["design"] if run else design_name)
    )
    with replacing(out) as draft:
        analysis = _analysis(work, run) if run and run["log_key"] is not None else None
        plan = None
        if design and analysis is None and catalog.predicted:
            throttle = run["throttle"] if run else default_throttle(design["method"])
            plan = make_plan(work, design, throttle, effect=None, alpha=0.05, power=0.8)
        names = {"run": run and run["run"], "design": design and design["design"]}
        findings = Findings(
            market=catalog.market,
            run=run,
            settings=design,
            design=design_result(catalog, design) if design else None,
            plan=plan,
            analysis=analysis,
            spend=catalog.table("report/spend" if run else "report/expected_spend", **names),
            simulations=[from_row(Simulated, row) for row in catalog.rows("report/simulations")],
            files=catalog.rows("report/files", **names),
        )
        draft.write_text(render_report(findings), encoding="utf-8")
    return Written((out,))
