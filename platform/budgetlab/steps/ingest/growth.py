"""Recognise the earlier states of a file that grows."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from budgetlab.store.records.log import LogFile

_BLOCK = 1 << 20


def beginnings(path: Path, earlier: Sequence[LogFile]) -> list[LogFile]:
    """Those of the `earlier` files that this one begins with, byte for byte, and goes beyond."""
    digest, found = hashlib.sha256(), []
    if not earlier:
        return []
    with suppress(OSError), path.open("rb") as file:  # It may have been moved away just now.
        size = path.stat().st_size
        shorter = [(each.size, each) for each in earlier if each.size and each.size < size]
        for end, each in sorted(shorter, key=lambda pair: pair[0]):
            while block := file.read(min(end - file.tell(), _BLOCK)):
                digest.update(block)
            if digest.hexdigest() == each.sha256:
                found.append(each)
    return found
