"""The file that an experiment was run from, and what has been done of it."""

from dataclasses import dataclass, field
from datetime import datetime

from budgetlab.store.records import now


@dataclass(frozen=True, kw_only=True)
class FileVersion:
    market_key: int
    number: int
    name: str
    text: str
    ran_at: datetime = field(default_factory=now)


@dataclass(frozen=True, kw_only=True)
class FinishedStep:
    market_key: int
    step: str
    options: str  # as JSON
    state: str  # a digest of what it worked on
