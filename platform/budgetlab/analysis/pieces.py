"""Pieces of one event feed that differ in their metrics, as after a column was renamed."""

import re
from collections.abc import Iterator, Sequence

from budgetlab.formatting import listing
from budgetlab.store.records.log import LogFile


def _likely_feed(file: LogFile) -> str | None:
    """Feeds have no names, but the pieces of one share a --count, or all of a path but digits."""
    if not (file.events and file.row_count):
        return None
    return file.counts or (None if file.size is None else re.sub(r"\d+", "0", file.name))


def uneven_pieces(
    files: Sequence[LogFile], suspects: Sequence[LogFile], columns: Sequence[str]
) -> Iterator[str]:
    """Warn where one of `suspects` lacks a metric that other `files` of its feed have."""
    for column in columns:
        feeds = {_likely_feed(file) for file in files if column in file.metrics} - {None}
        if lacking := [f for f in suspects if _likely_feed(f) in feeds and not f.has(column)]:
            names = listing([file.name for file in lacking], 3)
            declared = all(file.missing_zero for file in lacking)
            yield (
                f"{column} is in some files of an event feed, but not in {names}, "
                "whose events add nothing to it. If it has another name there, drop that file and "
                f"ingest it with --column {column}=HEADER."
            ) + ("" if declared else " If 0 is right, add --missing zero.")
