"""Add the files of a feed, or the stored outcomes, to a run."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from budgetlab.analysis.checks import stored_checks
from budgetlab.analysis.observing import Arrivals, stored_feeds
from budgetlab.analysis.observing.feeds import Feeds
from budgetlab.analysis.observing.matching import OVERLAP
from budgetlab.analysis.observing.units import log_units, market_units
from budgetlab.assembling import assemble
from budgetlab.errors import BudgetlabError, reassuring, require, require_choice
from budgetlab.execution.work import Work, working
from budgetlab.formatting import quoted
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.logs import Feed, metric_notes
from budgetlab.inputs.money import check_log_money
from budgetlab.inputs.reading.headers import normalise
from budgetlab.inputs.reading.sources import Source, Sources, expand
from budgetlab.inputs.reading.table import InputFile, Provenance
from budgetlab.recording.files import record_files
from budgetlab.recording.logs import keep_log
from budgetlab.results.log import Check, Ingested
from budgetlab.steps.ingest.growth import beginnings
from budgetlab.steps.ingest.notes import log_notes, skipped_notes, unused_renamings
from budgetlab.steps.ingest.reading import Piece, read_pieces, sender_of
from budgetlab.store.catalog import Catalog
from budgetlab.store.records.design import Run
from budgetlab.store.records.log import LogFile, StoredLog
from budgetlab.store.target import Target

_NOT_COUNTS = ("", "cost", "item_id", "buyer_id", "event_id", "time", "propensity")


@dataclass(frozen=True, kw_only=True)
class IngestOptions:
    logs: Sources | None
    simulated: bool
    run: str | None
    missing: str | None
    repeats: str
    events: bool
    count: str | None
    overlap: str = "refuse"
    outgrown: Sequence[str] = ()

    def __post_init__(self) -> None:
        require((self.logs is None) == self.simulated, "Give either a log or --simulated.")
        require_choice("rule for missing rows", self.missing or "refuse", ("zero", "refuse"))
        require_choice("rule for repeats", self.repeats, ("sum", "refuse"))
        require_choice("rule for overlaps", self.overlap, ("once", "add", "refuse"))
        require(
            not self.simulated or not (self.events or self.count),
            "--events and --count describe a log, so they do not go with --simulated.",
        )
        require(
            self.overlap == "refuse" or self.summing, "--overlap needs --events or --repeats sum."
        )
        require(
            self.counts not in _NOT_COUNTS,
            f"--count needs a name for a new metric, such as clicks, not {quoted(self.count)}.",
        )

    @property
    def summing(self) -> bool:
        return self.events or self.repeats == "sum"

    @property
    def counts(self) -> str | None:
        return None if self.count is None else normalise(self.count)


def _result(run: Run, log: StoredLog, checks: Sequence[Check], notes: Sequence[str]) -> Ingested:
    return assemble(
        Ingested,
        log,
        run=run.run,
        rows_added=0,
        overlaps=0,
        metrics=tuple(log.metrics),
        checks=tuple(checks),
        warnings=tuple(notes),
    )


def _unchanged(catalog: Catalog, run: Run, notes: Sequence[str]) -> Ingested:
    log = run.require_log()
    return _result(run, log, stored_checks(catalog, log), notes)


def _require_unmixed(run: Run, simulated: bool) -> None:
    if run.log is not None and run.simulated != simulated:
        has = "simulated observations" if run.simulated else "a real log"
        raise BudgetlabError(
            f"The run {quoted(run.run)} has {has}, and real and simulated ones never mix.\n"
            "Make another run with `budgetlab assign`; the same --seed gives the same draw. "
            "Give a log from elsewhere a new name with --run."
        )


def _ingest_outcomes(work: Work, name: str | None) -> Ingested:
    catalog, run = work.catalog, work.catalog.run(name)
    _require_unmixed(run, simulated=True)
    if not catalog.market.has_outcomes:
        raise BudgetlabError(
            f"The experiment {quoted(catalog.name)} has no outcomes to observe.\n"
            "Load it with --outcomes, or ingest a real log."
        )
    if run.simulated:
        return _unchanged(catalog, run, ["The run was simulated already; nothing changed."])
    kept = keep_log(work, run, None)
    work.commit()
    return _result(run, kept.log, kept.checks, ())


def _target(catalog: Catalog, name: str | None, files: Sequence[LogFile]) -> Run:
    """The named or latest run. Where there is none, a log from elsewhere starts one."""
    names = [run.run for run in catalog.runs]
    filled = [file for file in files if file.row_count]
    lacking = [file for file in filled if not file.events and "propensity" not in file.fields]
    starts = bool(filled) and not lacking and not (names if name is None else name in names)
    if all(file.events for file in filled):  # They may come first, but a slip must start no run.
        starts &= not (catalog.designs if name is None else difflib.get_close_matches(name, names))
    run = catalog.new_run(name, "log") if starts else catalog.run(name)
    if lacking and run.from_elsewhere:
        raise BudgetlabError(
            f"{lacking[0].name} has no propensities, and the run {quoted(run.run)} was designed "
            "elsewhere.\nAdd the column propensity, ingest it with --events if it has rows only "
            "where something happened, or name an assigned run with --run."
        )
    return run


def _outgrown(
    stored: Feeds, sources: Sequence[Source], pieces: Sequence[Piece], asked: IngestOptions
) -> list[LogFile]:
    """Checked after the reading, since a file may have been rotated after the caller saw it."""
    hashes = {*asked.outgrown} - {piece.sha256 for piece in pieces}
    earlier = [file for file in stored.files if file.sha256 in hashes]
    paths = (source for source in sources if isinstance(source, Path))
    return [*{f.number: f for path in paths for f in beginnings(path, earlier)}.values()]


def _with_pieces(
    stored: Feeds, pieces: Sequence[Piece], asked: IngestOptions
) -> tuple[Feeds, list[str]]:
    """Also gives the names of the pieces that add nothing. Files remember --missing zero."""
    files = {(file.sha256, file.counts): file for file in stored.files}
    if asked.missing == "refuse":
        files = {key: replace(file, missing_zero=False) for key, file in files.items()}
    skipped, said_already = [], stored.empty_is_zero(asked.events)
    for piece in pieces:
        if (key := (piece.sha256, asked.counts)) in files:
            twin = files[key].name
            skipped.append(piece.name if twin == piece.name else f"{piece.name} (as {twin})")
        elif piece.file:
            files[key] = piece.file
        if files[key].events != asked.events and files[key].row_count:
            raise BudgetlabError(
                f"{piece.name} was ingested already, {'without' if asked.events else 'with'} "
                f"--events.\nTo read it the other way, first take it back with `budgetlab drop "
                f"--file {files[key].name}`."
            )
        # Saying it again of a known file changes nothing.
        if asked.missing == "zero" and (files[key] is piece.file or not said_already):
            files[key] = replace(files[key], missing_zero=True)
    return Feeds(tuple(files.values()), len(stored.files)), skipped


def _ingest_logs(work: Work, asked: IngestOptions, options: ReadOptions, remote: bool) -> Ingested:
    assert asked.logs is not None
    catalog, sources = work.catalog, expand(asked.logs, options)
    require(bool(sources), "Give at least one source for the log.")
    found = next((run for run in catalog.runs[::-1] if asked.run in (None, run.run)), None)
    if found:
        _require_unmixed(found, simulated=False)
    stored = (found and stored_feeds(catalog, found)) or Feeds(())
    zero = stored.empty_is_zero(asked.events) if asked.missing is None else asked.missing == "zero"
    feed = assemble(Feed, asked, counts=asked.counts, summing=asked.summing, missing_zero=zero)
    known = [file for file in stored.files if file.counts == asked.counts]
    first = 1 + max((file.number for file in stored.files), default=-1)

    with read_pieces(work, sources, feed, options, known, first, remote) as read:
        gone = _outgrown(stored, sources, read.pieces, asked)
        rest = tuple(file for file in stored.files if file not in gone)
        feeds, skipped = _with_pieces(Feeds(rest, len(rest)), read.pieces, asked)
        new = feeds.files[feeds.first_new :]
        provenance = sum((piece.provenance for piece in read.pieces), Provenance())
        if not skipped:  # Otherwise, --column may be meant for a file that was not parsed.
            provenance.require_renamings(options)
        run, notes = (
            _target(catalog, asked.run, new),
            [*provenance.notes, *skipped_notes(skipped, options)],
        )
        if feeds.files == stored.files:
            return _unchanged(catalog, run, notes)
        notes += unused_renamings(provenance, options) if new else ()
        notes += [note for file in new for note in metric_notes(file)]
        notes += check_log_money(log_units(feeds), market_units(catalog))
        senders = [sender_of(file.number) for file in new]
        kept = keep_log(work, run, feeds, Arrivals(read.post, senders, read.locate))

    if found is None:
        work.changes.insert("runs", [run])
    if gone:
        work.changes.run("log/forget_files", run=run.run_key, files=[file.number for file in gone])
    for file in new:
        source = InputFile("log", file.name, file.sha256, file.row_count)
        record_files(work.changes, run.run_key, (source,), file.number)
    notes += log_notes(work, run, feeds, kept)
    work.commit()
    assert kept.sums.tally is not None
    counts = kept.sums.tally.statuses[feeds.first_new :]
    overlaps = int(counts[:, OVERLAP].sum())
    result = _result(run, kept.log, kept.checks, notes)
    added, replaced = int(counts.sum()) - overlaps, sum(file.row_count for file in gone)
    return replace(result, rows_added=added, overlaps=overlaps, rows_replaced=replaced)


def ingest(target: Target, asked: IngestOptions, options: ReadOptions) -> Ingested:
    with reassuring("Nothing was ingested."), working(target) as work:
        if asked.logs is None:
            return _ingest_outcomes(work, asked.run)
        return _ingest_logs(work, asked, options, target.scheduler is not None)
