"""Estimate a run's effect, and say what follows from it."""

from budgetlab.analysis.estimating import estimate_run
from budgetlab.analysis.question import Question
from budgetlab.execution.work import working
from budgetlab.results.analysis import Analysis
from budgetlab.store.target import Target


def estimate(target: Target, run: str | None, question: Question) -> Analysis:
    with working(target) as work:
        return estimate_run(work, work.catalog.run(run), question)
