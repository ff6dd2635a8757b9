"""Store a run's answer in place of its last, and read it back."""

import math
from dataclasses import dataclass

import pyarrow as pa

from budgetlab.analysis.horizon import Horizon
from budgetlab.analysis.question import Question
from budgetlab.assembling import assemble
from budgetlab.execution.work import Work
from budgetlab.inference.decision import decision_of, verdict_of
from budgetlab.results.analysis import Analysis
from budgetlab.results.decision import Cap, Guardrail
from budgetlab.results.estimates import Estimate, Look
from budgetlab.results.log import Check
from budgetlab.store.catalog import Catalog
from budgetlab.store.queries import Query, Records
from budgetlab.store.records.design import Run


@dataclass(frozen=True)
class _Verdict:
    metric: str
    verdict: str
    decision: str
    so_far: bool = False
    items: int = 0
    periods: int | None = None
    traffic_needed: float | None = None
    lower_is_better: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()


def first_question(catalog: Catalog, run: Run) -> Question | None:
    found = catalog.table("decision/first_question", run=run.run_key)["question"].to_pylist()
    return Question.from_json(found[0]) if found else None


def _numbered(rows: Records) -> pa.Table:
    columns = {name: [getattr(row, name) for row in rows] for name in vars(rows[0])}
    return pa.table(columns | {"number": range(len(rows))})


def keep_answer(work: Work, run: Run, question: Question, analysis: Analysis) -> None:
    """Segments by other columns stay, if they still answer the same question."""
    log, changes, rows = run.require_log(), work.changes, analysis.estimates
    key, same_kind = log.log_key, Question.from_json(log.analysis).so_far == question.so_far
    changes.run(
        "estimate/forget",
        log=key,
        alpha=question.alpha,
        columns=[*{row.segment_by for row in rows} - {None}],
        definitions=[f"{row.metric}={row.definition}" for row in analysis.metrics if same_kind],
    )
    for table in ("verdicts", "guardrails", "caps", "looks"):
        changes.run(Query("catalog/delete", slots={"table": table, "owner": "log_key"}), keys=[key])
    changes.run("estimate/remember", log=key, analysis=question.to_json())
    if rows or analysis.looks:  # Otherwise nothing was seen that could sway the question.
        changes.run("decision/remember_first", run=run.run_key, question=question.to_json())
    changes.insert("verdicts", [assemble(_Verdict, analysis)], log_key=key)
    changes.insert("looks", analysis.looks, log_key=key)
    ordered: dict[str, Records] = {
        "estimates": rows,
        "guardrails": analysis.guardrails,
        "caps": analysis.caps,
    }
    for table, records in ordered.items():
        if records:
            changes.insert(table, _numbered(records), log_key=key)


def _released_verdict(found: Estimate, checks: tuple[Check, ...], horizon: Horizon) -> _Verdict:
    """The first release stored estimates alone."""
    low, high = (
        end if end is not None and horizon.decisive else math.nan
        for end in (found.ci_low, found.ci_high)
    )
    verdict = verdict_of(low, high, all(check.status != "failed" for check in checks))
    items = horizon.items if horizon.decisive else 0
    return _Verdict(found.metric, verdict, decision_of(verdict, []), items=items)


def stored_answer(
    catalog: Catalog, run: Run, checks: tuple[Check, ...], horizon: Horizon
) -> Analysis | None:
    """None unless the run has been estimated since its last ingest."""
    log = run.require_log()
    with catalog.session():
        verdicts = catalog.records(_Verdict, "decision/verdict", log=log.log_key)
        estimates = catalog.records(Estimate, "estimate/stored", log=log.log_key)
        looks = catalog.records(Look, "estimate/stored_looks", log=log.log_key)
        guardrails = catalog.records(Guardrail, "decision/guardrails", log=log.log_key)
        caps = catalog.records(Cap, "decision/caps", log=log.log_key)
    if not (verdicts or estimates):
        return None
    found = verdicts[0] if verdicts else _released_verdict(estimates[0], checks, horizon)
    return assemble(
        Analysis,
        found,
        run=run.run,
        simulated=run.simulated,
        alpha=estimates[0].alpha if estimates else Question.from_json(log.analysis).alpha,
        checks=checks,
        estimates=tuple(estimates),
        looks=tuple(looks) if verdicts else (),  # The first release's had another target.
        guardrails=tuple(guardrails),
        caps=tuple(caps),
        progress=horizon.progress,
        lower_is_better=tuple(found.lower_is_better),
        cautions=tuple(found.cautions),
        changes=tuple(found.changes),
    )
