"""The files that were read, and what follows from a run's log."""

from dataclasses import dataclass, field
from datetime import datetime

from budgetlab.store.records import now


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
class StoredLog:
    """Each ingest replaces it, under a new key."""

    log_key: int
    run_key: int
    simulated: bool
    missing_zero: bool
    metrics: list[str]
    incomplete_metrics: list[str]  # These are empty for some served items.
    observations: int
    missing: int  # served items with no row
    unknown: int
    misdelivered: int
    logged_items: int  # The log has no gap in this many of the first items.
    analysis: str | None  # the question of the last estimate, as JSON

    @property
    def has_gaps(self) -> bool:
        return bool(self.missing) and not self.missing_zero
