"""What an ingest took for granted, said once, when the file that raises the question arrives."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from budgetlab.analysis.observing.feeds import Feeds
from budgetlab.analysis.observing.overlaps import Doubt
from budgetlab.analysis.observing.part import Elsewhere, Tally
from budgetlab.analysis.pieces import uneven_pieces
from budgetlab.execution.work import Work
from budgetlab.formatting import counted, listing, number, quoted
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.reading.table import Provenance
from budgetlab.inputs.values import near_hint
from budgetlab.recording.logs import KeptLog
from budgetlab.store.parts import Part
from budgetlab.store.records.design import Run

_FAR_FROM_POLICY = 0.1
_OTHER_OPTIONS = (
    " To read a file with other options than it had then, first take it back with "
    "`budgetlab drop --file`."
)


def skipped_notes(names: Sequence[str], options: ReadOptions) -> Iterator[str]:
    how = "" if options == ReadOptions(source=options.source) else _OTHER_OPTIONS
    if len(names) == 1:
        yield f"{names[0]} was ingested already, so it adds nothing.{how}"
    elif names:
        shown = listing(names, 3)
        yield f"{len(names):,} files were ingested already, so they add nothing: {shown}.{how}"


def unused_renamings(new: Provenance, options: ReadOptions) -> Iterator[str]:
    for name in sorted(options.columns.keys() - new.renamed):
        yield f"--column {name}={options.columns[name]} matches nothing in the new files."


def _versions(feeds: Feeds) -> Iterator[str]:
    earlier = {file.name: file for file in feeds.files[: feeds.first_new]}
    for file in feeds.files[feeds.first_new :]:
        old = earlier.get(file.name)
        if old and old.sha256 != file.sha256 and file.size is not None and file.summing:
            yield (
                f"{file.name} was ingested before with other content, and both versions count. If "
                f"this one replaces that, run `budgetlab drop --file {old.sha256[:12]}`."
            )


def _elsewhere(run: Run, sums: Elsewhere) -> Iterator[str]:
    yield (
        f"The run {quoted(run.run)} was designed elsewhere. Its log is taken to be complete, and "
        "its propensities to be those after throttling."
    )
    for policy, seen, due in zip(
        ("control", "treatment"), sums.stood_for, sums.given_out, strict=True
    ):
        if abs(seen - due) > _FAR_FROM_POLICY * due:
            yield (
                f"Weighted by propensity, the rows stand for {number(seen)} of the {number(due)} "
                f"items that {policy} gives out. Look for missing rows or wrong propensities."
            )


def _rows(feeds: Feeds, tally: Tally) -> Iterator[str]:
    new = slice(feeds.first_new, None)
    for file, counts in zip(feeds.files[new], tally.doubts[new].tolist(), strict=True):
        columns = listing([*(name for name in file.fields if name == "time"), *file.labels])
        words = {
            Doubt.RETIMED: "the event_id of an earlier row and only another time. Each event "
            "counts once.",
            Doubt.MOVED: "the event_id that another file has for another item, and each counts for "
            "both items. If they were credited anew, drop the earlier file.",
            Doubt.ALIKE: f"the item and values of a row in another file, but not its {columns}, "
            "and each counts as an event of its own. If they were sent twice, drop the file and "
            "ingest both with an event_id column.",
            Doubt.REVISED: "the item, ids and time of a row in another file, but not its values, "
            "and each counts as an event of its own. If they correct it, drop the earlier file.",
        }
        for doubt, what in words.items():
            if counts[doubt]:
                yield f"{file.name}: {counted(counts[doubt], 'row')} had {what}"


def _columns(work: Work, feeds: Feeds, incomplete: Sequence[str]) -> Iterator[str]:
    events = feeds.flags(lambda file: file.events)
    filled = feeds.flags(lambda file: file.row_count > 0)
    is_new = np.arange(len(events)) >= feeds.first_new

    def named(test: Callable[[str], bool]) -> list[str]:
        return [name for name in feeds.columns if test(name)]

    def in_both(name: str) -> bool:
        has = feeds.having(name)
        return bool((has & is_new).any() and (has & events).any() and (has & ~events).any())

    def in_some(name: str) -> bool:
        has = feeds.having(name)[filled & ~events]
        return bool(has.any() and not has.all())

    if both := named(in_both):
        yield f"The impression feed and an event feed both have {listing(both)}; they add up."
    if feeds.missing_zero and (is_new & ~events).any() and (some := named(in_some)):
        yield f"Some files lack {listing(some)}. With --missing zero, their rows have 0 for that."
    if (is_new & events).any():
        yield from uneven_pieces(feeds.files, feeds.files, feeds.columns)
    if empty := named(lambda name: name in incomplete and not feeds.spoiling(name).any()):
        yield (
            f"Empty for some served items, and so not estimated: {listing(empty, 20)}. If empty "
            "means 0, ingest that file again with --missing zero. A file that has rows only where "
            "something happened needs --events."
        )
    if work.catalog.market.has_two_prices and (feeds.having("cost") & is_new).any():
        yield (
            "This market has two prices, so the log's own cost serves only the overspend check. "
            "The effect on cost comes from what each policy would charge."
        )


def _hint(item_id: str, part: Part) -> str:
    return near_hint(item_id, part.item_ids())


def log_notes(work: Work, run: Run, feeds: Feeds, kept: KeptLog) -> Iterator[str]:
    tally = kept.sums.tally
    assert tally is not None
    if kept.sums.elsewhere is not None:
        yield from _elsewhere(run, kept.sums.elsewhere)
    yield from _versions(feeds)
    yield from _rows(feeds, tally)
    yield from _columns(work, feeds, kept.log.incomplete_metrics)
    if kept.log.has_gaps and feeds.empty_is_zero(events=True):
        yield (
            "With --events, --missing zero fills only empty cells. To count served items with no "
            "impression row as 0 too, ingest the impression feed again with it."
        )
    names = {file.number: file.name for file in feeds.files}
    if tally.strange_items and run.source != "live":  # There, rows may be ahead of the decisions.
        file, _, item_id = min(tally.strange_items)
        hint = max(work.map(partial(_hint, item_id)))
        yield f"{names[file]}: the item {quoted(item_id)} is not in the market.{hint}"
    if tally.strange_buyers:
        file, _, buyer_id = min(tally.strange_buyers)
        hint = near_hint(buyer_id, work.buyers["buyer_id"])
        yield f"{names[file]}: the buyer {quoted(buyer_id)} is not in the market.{hint}"
