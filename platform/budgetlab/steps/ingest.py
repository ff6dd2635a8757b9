"""Add a log, or the stored outcomes, to a run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from budgetlab.analysis.checks import Evidence, run_checks, stored_checks
from budgetlab.analysis.observing import (
    MISDELIVERED,
    STATUSES,
    UNKNOWN,
    LogSums,
    Observing,
    observe_part,
)
from budgetlab.assembling import assemble
from budgetlab.errors import BudgetlabError, reassuring, require, require_choice
from budgetlab.execution.work import Work, working
from budgetlab.formatting import number, quoted
from budgetlab.inference.balance import DrawSums
from budgetlab.inference.moments import UNUSED
from budgetlab.inference.sequence import block_ends
from budgetlab.inputs.layout import LOG, ReadOptions
from budgetlab.inputs.logs import (
    Log,
    Totals,
    add_up,
    clean_piece,
    join_log,
    metric_columns,
    metric_notes,
)
from budgetlab.inputs.reading.sources import Sources
from budgetlab.inputs.reading.table import Input, Provenance, read_each
from budgetlab.inputs.values import places_in
from budgetlab.market import Ints
from budgetlab.recording.files import record_files
from budgetlab.recording.runs import keep_blocks
from budgetlab.results.log import Check, Ingested
from budgetlab.store.catalog import Catalog
from budgetlab.store.records import new_key
from budgetlab.store.records.design import Run
from budgetlab.store.records.log import StoredFile, StoredLog
from budgetlab.store.target import Target

_FAR_FROM_POLICY = 0.1


def _observe(
    work: Work, run: Run, totals: Totals | None, metrics: list[str], missing_zero: bool
) -> tuple[LogSums, Observing]:
    items, key = work.catalog.market.items, new_key()
    stored = work.catalog.table("run/blocks", run=run.run_key)["end_item"].to_pylist()
    ends = np.array(stored) if stored else block_ends(items, items)
    job = Observing(
        run.run_key,
        key,
        ends,
        totals,
        run.source == "log",
        missing_zero,
        metrics,
    )
    return work.total(partial(observe_part, job), "Matching the log"), job


def _keep_log(work: Work, run: Run, job: Observing, sums: LogSums, status: Ints) -> Ingested:
    """Queue all that follows from the run's rows, in place of what followed before."""
    changes, key, metrics = work.changes, job.log_key, job.metrics
    unknown, misdelivered = (
        int(np.count_nonzero(status == kind)) for kind in (UNKNOWN, MISDELIVERED)
    )
    draws = (
        sums.elsewhere.draws if sums.elsewhere else np.reshape(run.draw_sums or [], (-1, UNUSED))
    )
    compares = work.catalog.market.has_mean and "utility" in metrics
    checks = run_checks(
        Evidence(
            sums,
            DrawSums(*draws),
            work.limits,
            job.missing_zero,
            compares,
            unknown,
            misdelivered,
            len(status),
        )
    )
    gaps = [] if job.missing_zero else [gap for _, gap, _ in sums.marks if gap >= 0]
    whole = not sums.missing and sums.elsewhere is None
    log = StoredLog(
        log_key=key,
        run_key=run.run_key,
        simulated=job.totals is None,
        missing_zero=job.missing_zero,
        metrics=metrics,
        incomplete_metrics=[
            name for name, count in zip(metrics, sums.incomplete, strict=True) if count
        ],
        observations=sums.observations,
        missing=sums.missing,
        unknown=unknown,
        misdelivered=misdelivered,
        logged_items=work.catalog.market.items
        if whole
        else min(gaps, default=1 + max(last for *_, last in sums.marks)),
        analysis=run.log.analysis if run.log else None,
    )
    changes.delete("log_key", [run.log.log_key] if run.log else [])
    changes.insert("logs", [log])
    for place, check in enumerate(checks):
        changes.insert("checks", [check], log_key=key, number=place)
    buyers = {
        "buyer_key": np.arange(len(work.limits)),
        "spend": sums.usage[:, 0],
        "served": sums.usage[:, 1],
    }
    changes.insert("log_buyers", pa.table(buyers), log_key=key)
    return _result(run, log, checks)


def _result(run: Run, log: StoredLog, checks: tuple[Check, ...]) -> Ingested:
    return assemble(
        Ingested,
        log,
        run=run.run,
        rows_added=0,
        overlaps=0,
        metrics=tuple(log.metrics),
        checks=checks,
    )


def _unchanged(catalog: Catalog, run: Run, notes: list[str]) -> Ingested:
    log = run.require_log()
    return replace(_result(run, log, stored_checks(catalog, log)), warnings=tuple(notes))


def _require_unmixed(run: Run, simulated: bool) -> None:
    if run.log is not None and run.simulated != simulated:
        has = "simulated observations" if run.simulated else "a real log"
        raise BudgetlabError(
            f"The run {quoted(run.run)} has {has}, and real and simulated ones never mix.\n"
            "Make another run with `budgetlab assign`; the same --seed gives the same draw. "
            "Give a log from elsewhere a new name with --run."
        )


def _ingest_outcomes(work: Work, name: str | None) -> Ingested:
    catalog, run = work.catalog, work.catalog.run(name)
    _require_unmixed(run, simulated=True)
    if not catalog.market.has_outcomes:
        raise BudgetlabError(
            f"The experiment {quoted(catalog.name)} has no outcomes to observe.\n"
            "Load it with --outcomes, or ingest a real log."
        )
    if run.simulated:
        return _unchanged(catalog, run, ["The run was simulated already; nothing changed."])
    sums, job = _observe(work, run, None, ["utility"], False)
    result = _keep_log(work, run, job, sums, sums.status)
    work.commit()
    return result


def _target(catalog: Catalog, name: str | None, pieces: list[Input]) -> Run:
    """The named or latest run. Where there is none, a log with propensities starts one."""
    exists = any(name in (None, run.run) for run in catalog.runs)
    lacking = [
        p
        for p in pieces
        if p.rows
        and ("propensity" not in p.columns or p.columns["propensity"].null_count == p.rows)
    ]
    run = (
        catalog.run(name)
        if exists or lacking or not any(p.rows for p in pieces)
        else catalog.new_run(name, "log")
    )
    if lacking and run.source == "log":
        raise BudgetlabError(
            f"{lacking[0].name} has no propensities, and the run {quoted(run.run)} was "
            "designed elsewhere.\nAdd the column propensity, or name an assigned run with --run."
        )
    _require_unmixed(run, simulated=False)
    return run


def _joined(
    work: Work,
    run: Run,
    files: list[StoredFile],
    pieces: list[Input],
    metrics: list[str],
    zero: bool,
    summing: bool,
) -> Log:
    earlier = work.catalog.table("log/rows", run=run.run_key, metrics=len(metrics))
    starts = np.cumsum([len(earlier), *(piece.rows for piece in pieces)])

    def place(row: int) -> str:
        if row < len(earlier):
            return f"{files[earlier['file'][row].as_py()].name}, ingested earlier"
        k = int(np.searchsorted(starts, row, side="right")) - 1
        return pieces[k].place(row - int(starts[k]))

    cleaned = [clean_piece(piece, len(files) + k, metrics, zero) for k, piece in enumerate(pieces)]
    return join_log(earlier, cleaned, place, summing)


def _notes(run: Run, sums: LogSums) -> Iterator[str]:
    if sums.elsewhere is not None:
        yield (
            f"The run {quoted(run.run)} was designed elsewhere. Its log is taken to be "
            "complete, and its propensities to be those after throttling."
        )
        for policy, (seen, due) in zip(
            ("control", "treatment"), sums.elsewhere.policies, strict=True
        ):
            if abs(seen - due) > _FAR_FROM_POLICY * due:
                yield (
                    f"Weighted by propensity, the rows stand for {number(seen)} of the "
                    f"{number(due)} items that "
                    f"{policy} gives out. Look for missing rows or wrong propensities."
                )


def _ingest_logs(
    work: Work,
    sources: Sources,
    options: ReadOptions,
    name: str | None,
    missing: str | None,
    summing: bool,
) -> Ingested:
    catalog, changes = work.catalog, work.changes
    with read_each(sources, LOG, options) as read:
        provenance = sum((piece.provenance for piece in read), Provenance())
        provenance.require_renamings(options)
        run = _target(catalog, name, read)
        key, notes, pieces = run.run_key, [*provenance.notes], []
        files = catalog.files(key)
        known = {file.sha256 for file in files}
        for piece in read:
            if (digest := piece.provenance.files[0].sha256) in known:
                notes.append(f"{piece.name} was ingested already, so it adds nothing.")
            else:
                known.add(digest)
                pieces.append(piece)
                notes += metric_notes(piece)
        zero = bool(run.log and run.log.missing_zero) if missing is None else missing == "zero"
        if not pieces and run.log and zero == run.log.missing_zero:
            return _unchanged(catalog, run, notes)

        names = [
            *(run.log.metrics if run.log else []),
            *(name for piece in pieces for name in metric_columns(piece)),
        ]
        metrics = [*dict.fromkeys(names)] or ["utility"]
        log = _joined(work, run, files, pieces, metrics, zero, summing)
        buyer = places_in(log.rows["buyer_id"], work.buyers["buyer_id"])
        totals = add_up(log, buyer, len(metrics), run.source == "log")
        sums, job = _observe(work, run, totals, metrics, zero)
        if (wrong := sums.disagrees[totals.pair] > 0).any():
            raise BudgetlabError(
                f"{log.place(int(wrong.argmax()))}: the propensity is not that of the run "
                f"{quoted(run.run)} ({int(wrong.sum()):,} such rows).\nIf this log was "
                "designed elsewhere, give it a new name with --run. Otherwise leave out its "
                "propensity column."
            )
    if run not in catalog.runs and sums.elsewhere is not None:
        changes.insert("runs", [run])
        keep_blocks(changes, key, job.ends, sums.elsewhere.blocks)
    status = sums.status[totals.pair]
    new = log.rows.append_column("status", pa.array(STATUSES).take(status))[log.first_new :]
    changes.insert("log_rows", new, run_key=key)
    record_files(changes, key, tuple(piece.provenance.files[0] for piece in pieces), len(files))
    result = _keep_log(work, run, job, sums, status)
    work.commit()
    return replace(
        result,
        rows_added=len(new),
        overlaps=log.overlaps,
        warnings=(*notes, *_notes(run, sums)),
    )


@dataclass(frozen=True, kw_only=True)
class IngestOptions:
    logs: Sources | None
    simulated: bool
    run: str | None
    missing: str | None
    repeats: str

    def __post_init__(self) -> None:
        require((self.logs is None) == self.simulated, "Give either a log or --simulated.")
        require_choice("rule for missing rows", self.missing or "refuse", ("zero", "refuse"))
        require_choice("rule for repeats", self.repeats, ("sum", "refuse"))


def ingest(target: Target, asked: IngestOptions, options: ReadOptions) -> Ingested:
    with reassuring("Nothing was ingested."), working(target) as work:
        if asked.logs is None:
            return _ingest_outcomes(work, asked.run)
        return _ingest_logs(
            work, asked.logs, options, asked.run, asked.missing, asked.repeats == "sum"
        )
