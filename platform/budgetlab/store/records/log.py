"""The files that were read, and what follows from a run's log."""

from dataclasses import dataclass, field
from datetime import datetime

from budgetlab.formatting import quoted
from budgetlab.store.records import JOINED, now


@dataclass(frozen=True, kw_only=True)
class StoredFile:
    owner_key: int  # a market's, or for a log its run's
    number: int
    role: str
    name: str
    sha256: str
    row_count: int
    read_at: datetime = field(default_factory=now)


@dataclass(frozen=True, kw_only=True)
class LogFile:
    """What one file of a log holds, and how it was asked to be read."""

    number: int
    name: str = field(metadata=JOINED)
    sha256: str = field(metadata=JOINED)
    row_count: int = field(metadata=JOINED)
    size: int | None = None  # in bytes, of a regular file
    events: bool = False  # It has rows only where something happened.
    counts: str | None = None  # the metric that is 1 for each row
    summing: bool = True  # Several rows of one item add up.
    overlap: str = "add"  # what a row without event_id is, if it equals one of an earlier file
    missing_zero: bool = (
        False  # It came with --missing zero; Feeds says for which files that holds.
    )
    lacks_overlaps: bool = False  # The first release did not keep the rows that it had already.
    metrics: list[str]  # in the order of each row's values
    fields: list[str] = field(default_factory=list)  # which of buyer_id, time and propensity it has
    labels: list[str] = field(default_factory=list)  # ids, clocks and text; rows keep their hashes
    texts: list[str] = field(default_factory=list)  # the labels that are neither ids nor clocks
    empty: list[str] = field(default_factory=list)  # columns without any value
    spoilt: list[str] = field(default_factory=list)  # metrics with a cell that is not a number
    bad_cells: list[str] = field(default_factory=list)  # where, for each of those
    units: str | None = None  # its currencies, as inputs.money writes them

    def has(self, column: str) -> bool:
        return column in (*self.metrics, *self.empty, *self.texts)


@dataclass(frozen=True, kw_only=True)
class StoredLog:
    """Each ingest replaces it, under a new key."""

    log_key: int
    run_key: int
    simulated: bool
    missing_zero: bool
    metrics: list[str]  # in the order in which they came, so that the first stays first
    incomplete_metrics: list[str]  # These are empty for some served items.
    observations: int
    missing: int  # served items with no row
    unknown: int
    misdelivered: int
    logged_items: int  # The log has no gap in this many of the first items.
    analysis: str | None  # the question of the last estimate, as JSON
    incomplete_reasons: list[str] | None = None
    checked_utility: str | None = None  # that the checks took: "" for the logged one; NULL if stale

    @property
    def from_first_release(self) -> bool:
        return self.incomplete_reasons is None

    def why_incomplete(self, metric: str) -> str:
        """The problem, and on a second line the remedy."""
        if self.incomplete_reasons:
            return self.incomplete_reasons[self.incomplete_metrics.index(metric)]
        return empty_metric(metric)

    @property
    def has_gaps(self) -> bool:
        return bool(self.missing) and not self.missing_zero


def empty_metric(metric: str) -> str:
    return (
        f"The metric {quoted(metric)} is empty for some served items.\nFill it in, or ingest the "
        "log again with --missing zero if empty means 0. If its file has rows only where something "
        "happened, drop that file and ingest it with --events."
    )
