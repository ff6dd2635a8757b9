"""A run's stored checks, brought up to date with the question that is asked of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from budgetlab.analysis.checks import judge_predictions, origin_of, run_checks, stored_checks
from budgetlab.analysis.evidence import Misses, misses_of
from budgetlab.execution.work import Work
from budgetlab.results.log import Check
from budgetlab.store.changes import Changes
from budgetlab.store.parts import Part
from budgetlab.store.queries import Query
from budgetlab.store.records.design import Run
from budgetlab.store.records.log import StoredLog


@dataclass(frozen=True)
class Utility:
    """What `mean` is taken to predict: a sum of weighted metrics, and perhaps `cost`."""

    definition: str
    weights: Mapping[str, float]
    constant: float = 0.0


_LOGGED = Utility("", {"utility": 1.0})


def keep_checks(changes: Changes, log_key: int, checks: Sequence[Check]) -> None:
    for place, check in enumerate(checks):
        changes.insert("checks", [check], log_key=log_key, number=place)


def _misses(log: StoredLog, utility: Utility, part: Part) -> Misses:
    places = [log.metrics.index(name) + 1 for name in utility.weights if name in log.metrics]
    table = part.table("log/observed", log=log.log_key, places=places or [0])
    lists = table["chosen"].combine_chunks().flatten().to_numpy(zero_copy_only=False)
    logged = iter(lists.reshape(len(table), max(len(places), 1)).T)
    value = np.full(len(table), utility.constant)
    for name, weight in utility.weights.items():
        value += weight * (next(logged) if name in log.metrics else table["cost"].to_numpy())
    control, treatment, propensity, mean = (
        table[name].to_numpy() for name in ("control", "treatment", "propensity", "mean")
    )
    return misses_of(control, treatment, propensity, mean, value)


def checks_for(work: Work, run: Run, utility: Utility | None) -> tuple[Check, ...]:
    """Any change to the stored checks is queued."""
    catalog, log, utility = work.catalog, run.require_log(), utility or _LOGGED
    checks = stored_checks(catalog, log)
    if log.checked_utility == utility.definition:
        return checks
    if log.checked_utility is None:  # The first release called some things ok that it never knew.
        from budgetlab.analysis.observing import observe, stored_feeds

        checks = run_checks(observe(work, run, stored_feeds(catalog, run), None).evidence)
    has_mean = catalog.market.has_mean
    known = has_mean and {*utility.weights} <= {*log.metrics, "cost"}
    misses = work.total(partial(_misses, log, utility)) if known else None
    found = judge_predictions(misses, has_mean, origin_of(catalog, run, log.missing_zero))
    checks = tuple(Check(c.name, *found) if c.name == "predictions" else c for c in checks)
    slots = {"table": "checks", "owner": "log_key"}
    work.changes.run(Query("catalog/delete", slots=slots), keys=[log.log_key])
    work.changes.run("log/checked", log=log.log_key, utility=utility.definition)
    keep_checks(work.changes, log.log_key, checks)
    return checks
