"""How far into the traffic a log reaches. A sparse feed shows that only by its last event."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from budgetlab.analysis.brief import Brief
from budgetlab.analysis.measuring import measurer_of
from budgetlab.execution.work import Work
from budgetlab.inference.balance import LEVEL
from budgetlab.inference.sample import Sample
from budgetlab.store.records.design import Run
from budgetlab.store.records.log import LogFile, StoredLog

_QUIET_GAPS = 7  # A whole feed ends within so many mean gaps of its last event, 999 times in 1000.
_NEGLIGIBLE = 0.01  # the share of a period, or of the rows, that may be quiet without a doubt
_SHORTEST_HOLE = 0.05  # of the rows. Event rates drift, so a shorter quiet stretch shows nothing.


class Reach(NamedTuple):
    items: int  # The log is whole for this many first items.
    events: int = 0  # among them, if it has rows only where something happened
    stalled: str | None = None  # the column that stops there, although the log goes on

    def covers(self, start: int, end: int) -> bool:
        """Whether it reaches the end of this period, or falls short only as chance would."""
        quiet = _QUIET_GAPS * self.items / self.events if self.events else 0
        return end - self.items <= min(quiet, _NEGLIGIBLE * (end - start))


class Hole(NamedTuple):
    """Consecutive rows without an event, before one with."""

    rows: int = 0
    start: int = 0  # the items before them
    end: int = 0  # the items before that event
    column: str = ""


class _Events(NamedTuple):
    """One column, in some consecutive items."""

    rows: int = 0
    events: int = 0  # values that are not 0
    quiet: int = 0  # rows after the last event
    items: int = 0  # up to that event, from the run's first
    lead: Hole = Hole()  # before the first event
    widest: Hole = Hole()

    def then(self, later: "_Events") -> "_Events":
        rows = self.rows + later.rows
        if not later.events:
            return self._replace(rows=rows, quiet=self.quiet + later.rows)
        between = later.lead._replace(rows=self.quiet + later.lead.rows, start=self.items)
        lead, widest = (
            self.lead if self.events else between,
            max(self.widest, later.widest, between),
        )
        return later._replace(
            rows=rows, events=self.events + later.events, lead=lead, widest=widest
        )

    def _beyond_chance(self, quiet: int, least: float, places: int) -> bool:
        """Whether events that were spread over all the rows would hardly leave so many `quiet`."""
        if not least * self.rows < quiet < self.rows:
            return False
        return self.events * math.log1p(-quiet / self.rows) < math.log(LEVEL / places)

    @property
    def stalled(self) -> bool:
        return self._beyond_chance(self.quiet, _NEGLIGIBLE, 1)

    @property
    def holed(self) -> bool:
        return self._beyond_chance(self.widest.rows, _SHORTEST_HOLE, self.events)


def _events(columns: Sequence[str], first_items: int, sample: Sample) -> list[_Events]:
    observed, found = sample.observed, []
    rows = int(np.searchsorted(observed.item, first_items - sample.first_item))
    for name in columns:
        if len(places := np.flatnonzero(observed.column(name)[:rows])):
            gaps = np.diff(places, prepend=-1) - 1
            ends = sample.first_item + observed.item[places].astype(np.int64)
            starts = np.append(sample.first_item, ends + 1)
            holes = (
                Hole(int(gaps[k]), int(starts[k]), int(ends[k]), name) for k in (0, gaps.argmax())
            )
            quiet = rows - int(places[-1]) - 1
            found.append(_Events(rows, len(places), quiet, int(starts[-1]), *holes))
        else:
            found.append(_Events(rows, quiet=rows))
    return found


def _sparse_columns(work: Work, log: StoredLog) -> set[str]:
    """Those whose zeros may be rows that have not come yet."""
    if log.missing_zero:
        return {*log.metrics}
    files = work.catalog.records(LogFile, "log/files", log=log.log_key)
    return {name for file in files if file.events for name in file.metrics} & {*log.metrics}


def rows_reach(work: Work, run: Run, so_far: bool) -> Reach:
    """Unless it is being monitored, a log without gaps is taken to have reached the last item."""
    log = run.require_log()
    if not (so_far or log.has_gaps):
        return Reach(work.catalog.market.items)
    if log.missing_zero:
        return Reach(log.logged_items, log.observations - log.missing)
    return Reach(log.logged_items, log.observations if run.from_elsewhere else 0)


class Doubts(NamedTuple):
    """About the feeds that the decision rests on."""

    stall: Reach | None = None  # where the first stops, as one does that is behind the others
    hole: Hole | None = None  # the widest, as a file that was left out would leave


def feed_doubts(work: Work, run: Run, brief: Brief, first_items: int) -> Doubts:
    log = run.require_log()
    rows = _Events(first_items, log.observations, first_items - log.logged_items)
    if run.from_elsewhere and rows.stalled:  # Nothing says which items it should have rows for.
        return Doubts(Reach(log.logged_items, log.observations, brief.metrics[0].name))
    deciding = {name for metric in brief.deciding for name in metric.columns}
    if not (columns := sorted(deciding & _sparse_columns(work, log))):
        return Doubts()
    seen = [_Events()] * len(columns)
    for later in measurer_of(work, run).map(partial(_events, columns, first_items)):
        seen = [*map(_Events.then, seen, later)]
    stalls = (
        Reach(each.items, each.events, name)
        for name, each in zip(columns, seen, strict=True)
        if each.stalled
    )
    holes = (each.widest for each in seen if each.holed)
    return Doubts(min(stalls, default=None), max(holes, default=None))
