"""Gather what a report shows, estimating first if the log is newer than the estimates."""

from pathlib import Path

from budgetlab.analysis.estimating import current_answer
from budgetlab.design.problem import default_throttle
from budgetlab.errors import require
from budgetlab.execution.work import Work, working
from budgetlab.files import replacing
from budgetlab.recording.designs import design_result
from budgetlab.recording.plans import can_plan, make_plan
from budgetlab.report.findings import ExperimentFile, Findings, ListedFile
from budgetlab.report.page import render_report
from budgetlab.results.comparison import ComparedTest
from budgetlab.results.simulation import Simulated
from budgetlab.results.tables import Written
from budgetlab.store.outputs import output_path
from budgetlab.store.records.design import Run, StoredDesign
from budgetlab.store.target import Target


def _findings(work: Work, run: Run | None, design: StoredDesign | None) -> Findings:
    catalog = work.catalog
    analysis = current_answer(work, run) if run and run.log else None
    plan = None
    if design and analysis is None and can_plan(catalog.market, design):
        throttle = (run.throttle if run else None) or default_throttle(design.method)
        plan = make_plan(work, design, throttle, effect=None, alpha=0.05, power=0.8)
    names = {"run": run and run.run, "design": design and design.design}
    with catalog.session():
        return Findings(
            market=catalog.market,
            run=run,
            settings=design,
            design=design_result(catalog.market, design) if design else None,
            plan=plan,
            analysis=analysis,
            spend=catalog.table("report/spend" if run else "report/expected_spend", **names),
            periods=[period.name for period in catalog.periods],
            comparisons=catalog.records(ComparedTest, "report/comparisons", **names),
            simulations=catalog.records(Simulated, "report/simulations"),
            files=catalog.records(ListedFile, "report/files", **names),
            experiment_files=catalog.records(ExperimentFile, "report/experiment_file"),
        )


def report(target: Target, out: Path, run: str | None, design: str | None) -> Written:
    require(run is None or design is None, "Report on a run or on a design's plan, not both.")
    with working(target) as work:
        catalog, out = work.catalog, output_path(target.database, out)
        on_run = run is not None or (bool(catalog.runs) and design is None)
        found = catalog.run(run) if on_run else None
        settings = catalog.design_of(found) if found else catalog.design(design)
        with replacing(out) as draft:
            draft.write_text(render_report(_findings(work, found, settings)), encoding="utf-8")
    return Written((out,))
