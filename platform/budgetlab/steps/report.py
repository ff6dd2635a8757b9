"""Gather what a report shows, estimating first if the log is newer than the estimates."""

from pathlib import Path

from budgetlab.analysis.estimating import current_answer
from budgetlab.design.problem import default_throttle
from budgetlab.errors import require
from budgetlab.execution.work import Work, working
from budgetlab.files import replacing
from budgetlab.recording.designs import design_result
from budgetlab.recording.plans import make_plan
from budgetlab.report.findings import ExperimentFile, Findings, ListedFile
from budgetlab.report.page import render_report
from budgetlab.results.comparison import ComparedTest
from budgetlab.results.simulation import Simulated
from budgetlab.results.tables import Written
from budgetlab.store.outputs import output_path
from budgetlab.store.target import Target


def _write(work: Work, out: Path, run_name: str | None, design_name: str | None) -> Written:
    catalog = work.catalog
    run = (
        catalog.run(run_name)
        if run_name is not None or (catalog.runs and design_name is None)
        else None
    )
    design = catalog.design_of(run) if run else catalog.design(design_name)
    with replacing(out) as draft:
        analysis = current_answer(work, run) if run and run.log else None
        plan = None
        if design and analysis is None and catalog.market.predicted:
            throttle = (run.throttle if run else None) or default_throttle(design.method)
            plan = make_plan(work, design, throttle, effect=None, alpha=0.05, power=0.8)
        names = {"run": run and run.run, "design": design and design.design}
        findings = Findings(
            market=catalog.market,
            run=run,
            settings=design,
            design=design_result(catalog.market, design) if design else None,
            plan=plan,
            analysis=analysis,
            spend=catalog.table("report/spend" if run else "report/expected_spend", **names),
            periods=[],
            comparisons=catalog.records(ComparedTest, "report/comparisons", **names),
            experiment_files=catalog.records(ExperimentFile, "report/experiment_file"),
            simulations=catalog.records(Simulated, "report/simulations"),
            files=catalog.records(ListedFile, "report/files", **names),
        )
        draft.write_text(render_report(findings), encoding="utf-8")
    return Written((out,))


def report(target: Target, out: Path, run: str | None, design: str | None) -> Written:
    require(run is None or design is None, "Report on a run or on a design's plan, not both.")
    with working(target) as work:
        return _write(work, output_path(target.database, out), run, design)
