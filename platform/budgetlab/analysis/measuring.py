"""Read a run's observations and its market's candidates, once for all metrics, for a Measurer."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from budgetlab.execution.work import Work
from budgetlab.inference.measurer import Held, Measurer
from budgetlab.inference.sample import Candidates, Observed, Replays, Sample
from budgetlab.market import Floats
from budgetlab.store.parts import Part
from budgetlab.store.queries import Query
from budgetlab.store.records.design import Run
from budgetlab.store.records.log import StoredLog

Returned = TypeVar("Returned")


@dataclass
class _StoredSample:
    origin: Part
    log: StoredLog

    @property
    def first_item(self) -> int:
        return self.origin.first_item

    @property
    def items(self) -> int:
        return self.origin.items

    @property
    def _prediction(self) -> str:
        return "mean" if self.origin.has_mean else "cost"

    @cached_property
    def observed(self) -> Observed:
        names = self.log.metrics
        metrics = "".join(f", metrics[{k + 1}] AS metric_{k}" for k in range(len(names)))
        query = Query("estimate/observed", slots={"prediction": self._prediction, "more": metrics})
        table = self.origin.ordered(query, log=self.log.log_key)
        return Observed(
            **{name: table[name].to_numpy() for name in Observed._fields if name != "logged"},
            logged={name: table[f"metric_{k}"].to_numpy() for k, name in enumerate(names)},
        )

    @cached_property
    def candidates(self) -> Candidates:
        part, prices = self.origin, ["coalesce(control_cost, 0)", "coalesce(treatment_cost, 0)"]
        prices = prices if part.has_two_prices else ["cost", "cost"]
        wanted = [
            "item_key",
            "buyer_key",
            "control",
            "treatment",
            self._prediction,
            "cost",
            *prices,
        ]
        distinct = [*dict.fromkeys(wanted)]
        columns = dict(zip(distinct, part.columns(*distinct), strict=True))
        return Candidates(*(columns[name] for name in wanted))


def _on_part(task: Callable[[Sample], Returned], log: StoredLog, part: Part) -> Returned:
    return task(_StoredSample(part, log))


@dataclass(frozen=True)
class _InParts:
    """Each pass reads a part again, wherever it runs, which keeps memory flat."""

    work: Work
    log: StoredLog

    def map(self, task: Callable[[Sample], Returned]) -> Iterator[Returned]:
        return self.work.map(partial(_on_part, task, self.log))

    def total(self, task: Callable[[Sample], Returned]) -> Returned:
        return self.work.total(partial(_on_part, task, self.log))


def _covariance(work: Work, run: Run) -> Floats:
    """Unknown, and so 0, for a log from elsewhere."""
    table = work.catalog.table("run/buyers", run=run.run_key)
    return np.column_stack(
        [table[f"k_{name}"].to_numpy() for name in ("gained", "mixed", "mixed", "lost")]
    ).reshape(-1, 2, 2)


def stored_replays(work: Work) -> Replays | None:
    if not (replicates := work.catalog.market.replicates):
        return None
    table = work.catalog.table("estimate/replicates")
    column = {name: table[name].to_numpy() for name in table.column_names}
    counts, predictions = (
        np.stack([column[f"{group}_{kind}"] for group in ("gained", "lost", "shared")])
        for kind in ("count", "prediction")
    )
    spends = (column["control_spend"], column["treatment_spend"])
    return Replays(
        replicates, column["replicate"], column["buyer_key"], counts, predictions, *spends
    )


def measurer_of(work: Work, run: Run) -> Measurer:
    log, market, periods = run.require_log(), work.catalog.market, work.catalog.periods
    return Measurer(
        parts=_InParts(work, log) if work.in_parts else Held(_StoredSample(work.parts[0], log)),
        items=market.items,
        limits=work.limits,
        covariance=_covariance(work, run),
        logged=log.metrics,
        two_prices=market.has_two_prices,
        replays=stored_replays(work),
        period_ends=[period.end_item for period in periods],
        buyer_period=work.buyers["period"].to_numpy().astype(np.int64) if periods else None,
    )
