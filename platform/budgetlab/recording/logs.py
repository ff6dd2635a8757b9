"""Queue all that follows from a run's rows, in place of what followed before."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from budgetlab.analysis.checks import run_checks
from budgetlab.analysis.observing import Arrivals, observe, stored_feeds
from budgetlab.analysis.observing.feeds import Feeds
from budgetlab.analysis.observing.part import LogSums
from budgetlab.analysis.rechecking import keep_checks
from budgetlab.execution.work import Work
from budgetlab.results.log import Check
from budgetlab.store.records import new_key
from budgetlab.store.records.design import Run
from budgetlab.store.records.log import StoredLog, empty_metric


@dataclass(frozen=True)
class KeptLog:
    log: StoredLog
    checks: tuple[Check, ...]
    sums: LogSums


def _logged_items(sums: LogSums, items: int, missing_zero: bool) -> int:
    last = max(sums.reach, default=0)
    if sums.missing or (sums.elsewhere and sums.elsewhere.orphans):
        return last if missing_zero else min(sums.gaps, default=0)
    return last if sums.elsewhere and sums.elsewhere.unlogged else items


def keep_log(
    work: Work, run: Run, feeds: Feeds | None, arrivals: Arrivals | None = None
) -> KeptLog:
    """Without `feeds`, the stored outcomes are observed."""
    changes, key, zero = work.changes, new_key(), bool(feeds and feeds.missing_zero)
    found = observe(work, run, feeds, key, arrivals)
    sums, checks = found.sums, run_checks(found.evidence)
    incomplete = [name for name, gaps in zip(found.metrics, sums.incomplete, strict=True) if gaps]
    log = StoredLog(
        log_key=key,
        run_key=run.run_key,
        simulated=feeds is None,
        missing_zero=zero,
        metrics=found.metrics,
        incomplete_metrics=incomplete,
        incomplete_reasons=[*map(feeds.why_incomplete if feeds else empty_metric, incomplete)],
        observations=sums.observations,
        missing=sums.missing,
        unknown=sum(feed.unknown for feed in found.evidence.feeds),
        misdelivered=sum(feed.misdelivered for feed in found.evidence.feeds),
        logged_items=_logged_items(sums, work.catalog.market.items, zero),
        analysis=run.log.analysis if run.log else None,
        checked_utility="",
    )
    changes.delete("log_key", [run.log.log_key] if run.log else [])
    changes.insert("logs", [log])
    changes.insert("log_files", feeds.files if feeds else (), log_key=key)
    keep_checks(changes, key, checks)
    usage = {name: column for name, column in sums.usage._asdict().items() if column is not None}
    buyers = pa.table({"buyer_key": np.arange(len(work.limits))} | usage)
    changes.insert("log_buyers", buyers, log_key=key)
    return KeptLog(log, checks, sums)


def observe_again(work: Work, run: Run) -> None:
    """After its market has grown: rows for items that were unknown may now count."""
    if run.log is not None:
        keep_log(work, run, stored_feeds(work.catalog, run))
