"""Take back a file, a run, a design or an experiment, with all that was derived from it."""

import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from budgetlab.analysis.observing import stored_feeds
from budgetlab.analysis.observing.feeds import Feeds
from budgetlab.errors import BudgetlabError, reassuring, require
from budgetlab.execution.work import Work, working
from budgetlab.formatting import listing, quoted
from budgetlab.recording.logs import keep_log
from budgetlab.results.log import Dropped
from budgetlab.store.catalog import Catalog
from budgetlab.store.part_files import parts_folder
from budgetlab.store.records.design import Run, StoredDesign
from budgetlab.store.records.log import StoredFile
from budgetlab.store.target import Target

_SHORTEST_HASH = 8


@dataclass(frozen=True, kw_only=True)
class DropOptions:
    file: str | os.PathLike[str] | None
    run: str | None
    design: str | None
    all: bool
    confirm: Callable[[Dropped], bool] | None

    def __post_init__(self) -> None:
        given = (self.file is not None or self.run is not None, self.design is not None, self.all)
        require(
            sum(given) == 1,
            "Say what to drop: one of --file NAME (perhaps with --run), --run NAME, --design NAME "
            "or -e NAME --all.",
        )


@dataclass(frozen=True)
class _Going:
    designs: Sequence[StoredDesign] = ()
    runs: Sequence[Run] = ()
    files: Sequence[StoredFile] = ()
    loser: Run | None = None  # the run that loses those files, and stays


def _named(name: str, files: Sequence[StoredFile]) -> list[StoredFile]:
    """By the name that it was ingested under, its path, its last part, or its SHA-256."""
    tests: tuple[Callable[[StoredFile], bool], ...] = (
        lambda file: file.name == name,
        lambda file: os.path.realpath(file.name) == os.path.realpath(name),
        lambda file: Path(file.name).name == name,
        lambda file: len(name) >= _SHORTEST_HASH and file.sha256.startswith(name),
    )
    return next((found for test in tests if (found := [*filter(test, files)])), [])


def _distinct(names: Iterable[str]) -> list[str]:
    """Before they are quoted, which can make two long names alike."""
    return [quoted(name) for name in dict.fromkeys(names)]


def _files_going(catalog: Catalog, name: str, run_name: str | None) -> _Going:
    runs = {r.run_key: r for r in (catalog.runs if run_name is None else [catalog.run(run_name)])}
    files = [file for key in runs for file in catalog.files(key)]
    if not (found := _named(name, files)):
        if _named(name, catalog.files(catalog.key)):
            raise BudgetlabError(
                f"{quoted(name)} is part of the market, not of a log.\nLoad the market again with "
                "--replace, or drop the whole experiment with --all."
            )
        where = (
            f"experiment {quoted(catalog.name)}" if run_name is None else f"run {quoted(run_name)}"
        )
        names = listing(_distinct(file.name for file in files), 20)
        raise BudgetlabError(
            f"The {where} has no log file {quoted(name)}. It has: {names}.\n"
            "Name it as the view `files` does."
        )
    if len(owners := _distinct(runs[file.owner_key].run for file in found)) > 1:
        raise BudgetlabError(
            f"{quoted(name)} is in several runs: {listing(owners)}.\nName one with --run."
        )
    if len(names_found := _distinct(file.name for file in found)) > 1:
        raise BudgetlabError(
            f"{quoted(name)} could be any of: {listing(names_found)}.\nName one of them in full."
        )
    run = runs[found[0].owner_key]
    _require_overlaps(catalog, run, found)
    if run.from_elsewhere and len(found) == sum(file.owner_key == run.run_key for file in files):
        return _Going(runs=[run], files=found)  # Only its log had made it.
    return _Going(files=found, loser=run)


def _require_overlaps(catalog: Catalog, run: Run, going: Sequence[StoredFile]) -> None:
    numbers, feeds = {file.number for file in going}, stored_feeds(catalog, run) or Feeds(())
    later = [
        file for file in feeds.files if file.number > min(numbers) and file.number not in numbers
    ]
    if names := [quoted(file.name) for file in later if file.lacks_overlaps]:
        raise BudgetlabError(
            f"An earlier version of budgetlab did not keep the rows of {listing(names)} that other "
            f"files had too, so they could go with {quoted(going[0].name)}.\nDrop the later files "
            "first, latest first, and ingest them again afterwards."
        )


def _going(catalog: Catalog, asked: DropOptions) -> _Going:
    if asked.file is not None:
        return _files_going(catalog, os.fspath(asked.file), asked.run)
    if asked.all:
        designs, runs = catalog.designs, catalog.runs
    elif asked.design is not None:
        designs = (catalog.design(asked.design),)
        runs = tuple(run for run in catalog.runs if run.design_key == designs[0].design_key)
    else:
        designs, runs = (), (catalog.run(asked.run),)
    return _Going(designs, runs, [file for run in runs for file in catalog.files(run.run_key)])


def _queue_without(work: Work, run: Run, going: Sequence[StoredFile]) -> None:
    numbers, feeds = [file.number for file in going], stored_feeds(work.catalog, run) or Feeds(())
    work.changes.run("log/forget_files", run=run.run_key, files=numbers)
    if rest := tuple(file for file in feeds.files if file.number not in numbers):
        keep_log(work, run, Feeds(rest, len(rest)))
    else:
        work.changes.delete("log_key", [run.require_log().log_key])


def _queue(work: Work, going: _Going) -> None:
    if going.loser:
        _queue_without(work, going.loser, going.files)
    work.changes.delete("log_key", [run.log.log_key for run in going.runs if run.log])
    for owner in ("run_key", "owner_key"):
        work.changes.delete(owner, [run.run_key for run in going.runs])
    work.changes.delete("design_key", [design.design_key for design in going.designs])


def drop(target: Target, asked: DropOptions) -> Dropped:
    with reassuring("Nothing was dropped."), working(target) as work:
        catalog, going = work.catalog, _going(work.catalog, asked)
        dropped = Dropped(
            catalog.name,
            market=asked.all,
            designs=tuple(design.design for design in going.designs),
            runs=tuple(run.run for run in going.runs),
            files=tuple(file.name for file in going.files),
            rows=sum(file.row_count for file in going.files),
            run=going.loser.run if going.loser else None,
        )
        if asked.confirm is not None and not asked.confirm(dropped):
            return dropped
        if asked.all:
            catalog.delete_all(work.changes)
            catalog.commit(work.changes)
            shutil.rmtree(parts_folder(catalog.database, catalog.key), ignore_errors=True)
        else:
            _queue(work, going)
            work.commit()
    return replace(dropped, done=True)
