"""Rows of the internal tables, as frozen records whose fields are named as the columns are."""

import secrets
from dataclasses import dataclass, field
from datetime import UTC, datetime

from budgetlab.version import __version__

JOINED = {"joined": True}  # Marks a field that comes from another table, and so is not stored.


def new_key() -> int:
    """Random, so that a key can be chosen before the file is held."""
    return secrets.randbits(63)


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


@dataclass(frozen=True, kw_only=True)
class Stamped:
    version: str = __version__
    created_at: datetime = field(default_factory=now)
