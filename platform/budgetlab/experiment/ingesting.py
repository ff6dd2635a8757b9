"""Add a log, or the stored outcomes, to a run."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.experiment.assigning import keep_blocks
from budgetlab.experiment.checking import Evidence, run_checks
from budgetlab.experiment.loading import record_files
from budgetlab.experiment.observing import (
    MISDELIVERED,
    STATUSES,
    UNKNOWN,
    LogSums,
    Observing,
    observe_part,
)
from budgetlab.experiment.reading import stored_checks
from budgetlab.experiment.work import Work
from budgetlab.formatting import number, quoted
from budgetlab.inference.balance import DrawSums
from budgetlab.inference.moments import UNUSED
from budgetlab.inference.sequence import block_ends
from budgetlab.loading.layout import LOG, ReadOptions
from budgetlab.loading.logs import (
    Log,
    Totals,
    add_up,
    clean_piece,
    join_log,
    metric_columns,
    metric_notes,
)
from budgetlab.loading.reading.sources import Sources
from budgetlab.loading.reading.table import Input, Provenance, read_each
from budgetlab.loading.values import places_in
from budgetlab.market import Ints
from budgetlab.results.analysis import Ingested
from budgetlab.results.base import from_row
from budgetlab.store.catalog import Catalog, new_key
from budgetlab.store.queries import Row

_FAR_FROM_POLICY = 0.1


def _observe(
    work: Work, run: Row, totals: Totals | None, metrics: list[str], missing_zero: bool
) -> tuple[LogSums, int, Ints]:
    items, key = work.catalog.market["items"], new_key()
    stored = [block["end_item"] for block in work.catalog.rows("run/blocks", run=run["run_key"])]
    ends = np.array(stored) if stored else block_ends(items, items)
    job = Observing(
        run["run_key"],
        key,
        work.limits,
        ends,
        totals,
        run["source"] == "log",
        missing_zero,
        metrics,
    )
    return work.total(partial(observe_part, job), "Matching the log"), key, ends


def _keep_log(work: Work, run: Row, log: Row, sums: LogSums, status: Ints) -> Ingested:
    """Queue all that follows from the run's rows, in place of what followed before."""
    changes, key, metrics = work.changes, log["log_key"], log["metrics"]
    unknown, misdelivered = (
        int(np.count_nonzero(status == kind)) for kind in (UNKNOWN, MISDELIVERED)
    )
    draws = sums.elsewhere.draws if sums.elsewhere else np.reshape(run["draw_sums"], (-1, UNUSED))
    compares = work.catalog.market["has_mean"] and "utility" in metrics
    checks = run_checks(
        Evidence(
            sums,
            DrawSums(*draws),
            work.limits,
            log["missing_zero"],
            compares,
            unknown,
            misdelivered,
            len(status),
        )
    )
    gaps = [] if log["missing_zero"] else [gap for _, gap, _ in sums.marks if gap >= 0]
    whole = not sums.missing and sums.elsewhere is None
    log = log | {
        "run_key": run["run_key"],
        "incomplete_metrics": [
            name for name, count in zip(metrics, sums.incomplete, strict=True) if count
        ],
        "observations": sums.observations,
        "missing": sums.missing,
        "unknown": unknown,
        "misdelivered": misdelivered,
        "logged_items": work.catalog.market["items"]
        if whole
        else min(gaps, default=1 + max(last for *_, last in sums.marks)),
        "analysis": run.get("analysis"),
    }
    changes.delete("log_key", [run.get("log_key")])
    changes.insert("logs", [log])
    changes.insert(
        "checks", [asdict(check) | {"number": k} for k, check in enumerate(checks)], log_key=key
    )
    buyers = {
        "buyer_key": np.arange(len(work.limits)),
        "spend": sums.usage[:, 0],
        "served": sums.usage[:, 1],
    }
    changes.insert("log_buyers", pa.table(buyers), log_key=key)
    result: Ingested = from_row(
        Ingested,
        log,
        run=run["run"],
        rows_added=0,
        overlaps=0,
        metrics=tuple(metrics),
        checks=checks,
    )
    return result


def _unchanged(catalog: Catalog, run: Row, notes: list[str]) -> Ingested:
    known = {
        "metrics": tuple(run["metrics"]),
        "checks": stored_checks(catalog, run),
        "warnings": tuple(notes),
    }
    result: Ingested = from_row(Ingested, run, rows_added=0, overlaps=0, **known)
    return result


def _require_unmixed(run: Row, simulated: bool) -> None:
    if run.get("log_key") is not None and run["simulated"] != simulated:
        has = "simulated observations" if run["simulated"] else "a real log"
        raise BudgetlabError(
            f"The run {quoted(run['run'])} has {has}, and real and simulated ones never mix.\n"
            "Make another run with `budgetlab assign`; the same --seed gives the same draw. "
            "Give a log from elsewhere a new name with --run."
        )


def ingest_outcomes(work: Work, name: str | None) -> Ingested:
    catalog, run = work.catalog, work.catalog.run(name)
    _require_unmixed(run, simulated=True)
    if not catalog.market["has_outcomes"]:
        raise BudgetlabError(
            f"The experiment {quoted(catalog.name)} has no outcomes to observe.\n"
            "Load it with --outcomes, or ingest a real log."
        )
    if run["simulated"]:
        return _unchanged(catalog, run, ["The run was simulated already; nothing changed."])
    sums, key, _ = _observe(work, run, None, ["utility"], False)
    log = {"log_key": key, "simulated": True, "missing_zero": False, "metrics": ["utility"]}
    result = _keep_log(work, run, log, sums, sums.status)
    work.commit()
    return result


def _target(catalog: Catalog, name: str | None, pieces: list[Input]) -> Row:
    """The named or latest run. Where there is none, a log with propensities starts one."""
    exists = any(name in (None, run["run"]) for run in catalog.runs)
    lacking = [
        p
        for p in pieces
        if p.rows
        and ("propensity" not in p.columns or p.columns["propensity"].null_count == p.rows)
    ]
    run = (
        catalog.run(name)
        if exists or lacking or not any(p.rows for p in pieces)
        else catalog.new_run(name) | {"source": "log", "monitored": True}
    )
    if lacking and run["source"] == "log":
        raise BudgetlabError(
            f"{lacking[0].name} has no propensities, and the run {quoted(run['run'])} was "
            "designed elsewhere.\nAdd the column propensity, or name an assigned run with --run."
        )
    _require_unmixed(run, simulated=False)
    return run


def _joined(
    work: Work,
    run: Row,
    files: list[Row],
    pieces: list[Input],
    metrics: list[str],
    zero: bool,
    summing: bool,
) -> Log:
    earlier = work.catalog.table("log/rows", run=run["run_key"], metrics=len(metrics))
    starts = np.cumsum([len(earlier), *(piece.rows for piece in pieces)])

    def place(row: int) -> str:
        if row < len(earlier):
            return f"{files[earlier['file'][row].as_py()]['name']}, ingested earlier"
        k = int(np.searchsorted(starts, row, side="right")) - 1
        return pieces[k].place(row - int(starts[k]))

    cleaned = [clean_piece(piece, len(files) + k, metrics, zero) for k, piece in enumerate(pieces)]
    return join_log(earlier, cleaned, place, summing)


def _notes(run: Row, sums: LogSums) -> Iterator[str]:
    if sums.elsewhere is not None:
        yield (
            f"The run {quoted(run['run'])} was designed elsewhere. Its log is taken to be "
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


def ingest_logs(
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
        key, notes, pieces = run["run_key"], [*provenance.notes], []
        files = catalog.rows("catalog/files", owner=key)
        known = {file["sha256"] for file in files}
        for piece in read:
            if (digest := piece.provenance.files[0].sha256) in known:
                notes.append(f"{piece.name} was ingested already, so it adds nothing.")
            else:
                known.add(digest)
                pieces.append(piece)
                notes += metric_notes(piece)
        zero = bool(run.get("missing_zero")) if missing is None else missing == "zero"
        if not pieces and zero == run["missing_zero"]:
            return _unchanged(catalog, run, notes)

        names = [
            *(run.get("metrics") or []),
            *(name for piece in pieces for name in metric_columns(piece)),
        ]
        metrics = [*dict.fromkeys(names)] or ["utility"]
        log = _joined(work, run, files, pieces, metrics, zero, summing)
        buyer = places_in(log.rows["buyer_id"], work.buyers["buyer_id"])
        totals = add_up(log, buyer, len(metrics), run["source"] == "log")
        sums, log_key, ends = _observe(work, run, totals, metrics, zero)
        if (wrong := sums.disagrees[totals.pair] > 0).any():
            raise BudgetlabError(
                f"{log.place(int(wrong.argmax()))}: the propensity is not that of the run "
                f"{quoted(run['run'])} ({int(wrong.sum()):,} such rows).\nIf this log was "
                "designed elsewhere, give it a new name with --run. Otherwise leave out its "
                "propensity column."
            )
    if "log_key" not in run and sums.elsewhere is not None:
        changes.insert("runs", [run])
        keep_blocks(changes, key, ends, sums.elsewhere.blocks)
    status = sums.status[totals.pair]
    new = log.rows.append_column("status", pa.array(STATUSES).take(status))[log.first_new :]
    changes.insert("log_rows", new, run_key=key)
    record_files(changes, key, tuple(piece.provenance.files[0] for piece in pieces), len(files))
    row = {"log_key": log_key, "simulated": False, "missing_zero": zero, "metrics": metrics}
    result = _keep_log(work, run, row, sums, status)
    work.commit()
    return replace(
        result,
        rows_added=len(new),
        overlaps=log.overlaps,
        warnings=(*notes, *_notes(run, sums)),
    )
