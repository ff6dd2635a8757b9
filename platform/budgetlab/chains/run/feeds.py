"""Compare the log files that are there now with those that a run has."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from budgetlab.analysis.observing import stored_feeds
from budgetlab.chains.run.calls import Call, Script
from budgetlab.chains.run.history import History, Reading
from budgetlab.errors import BudgetlabError, NoFilesError
from budgetlab.formatting import quoted
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.reading.formats import file_hash
from budgetlab.inputs.reading.headers import normalise
from budgetlab.inputs.reading.sources import expand
from budgetlab.names import several
from budgetlab.steps.ingest.growth import beginnings
from budgetlab.store.records.design import Run
from budgetlab.store.records.log import LogFile


def files_of(patterns: str | Sequence[str] | None) -> list[Path]:
    """Those that are there now."""
    found: list[Path] = []
    for pattern in several(patterns or ()):
        try:
            found += [Path(str(path)) for path in expand(pattern, ReadOptions())]
        except NoFilesError:
            continue
    return [path for path in found if path.exists()]


class Found(NamedTuple):
    path: Path
    reading: Reading

    @property
    def sha256(self) -> str:
        return self.reading.sha256


def _patterns(call: Call) -> dict[str, str]:
    """As each is written, and as it is found from the working folder."""
    if call.options["source"] or not call.options["logs"]:
        return {}
    written = call.written["logs"]
    texts = written if isinstance(written, list) else [written]
    return dict(zip(map(str, texts), call.options["logs"], strict=True))


def find_logs(script: Script) -> list[tuple[Call, list[Found]]]:
    """Each feed's files. One without a byte is still being written, or has nothing to add."""
    feeds, folder = [], script.document.path.parent
    readers: dict[tuple[str | None, Path], Call] = {}
    for call in script.of("ingest"):
        run, found = call.options["run"], []
        for written, pattern in _patterns(call).items():
            for path in (each for each in files_of(pattern) if each.stat().st_size):
                if (other := readers.setdefault((run, path.resolve()), call)) is not call:
                    line = script.document.line(other.place)
                    problem = f"{path} belongs to the feed of line {line} too"
                    raise call.error("logs", problem, "Give each feed a pattern of its own.")
                name = os.path.relpath(path, folder)
                found.append(
                    Found(path, Reading(run, name, file_hash(path), written, call.settings))
                )
        feeds.append((call, found))
    return feeds


@dataclass(frozen=True)
class Feed:
    """One [[ingest]] table, beside its run as that is stored now."""

    call: Call
    there: list[Found]
    run: Run | None  # None until a log from elsewhere has started it
    history: History

    @cached_property
    def held(self) -> tuple[LogFile, ...]:
        """All of the run's files, whichever feed they came by."""
        feeds = self.run and stored_feeds(self.history.catalog, self.run)
        return feeds.files if feeds else ()

    @cached_property
    def stored(self) -> dict[str, LogFile]:
        return {file.sha256: file for file in self.held}

    @cached_property
    def readings(self) -> list[Reading]:
        return [each for each in self.history.readings if each.sha256 in self.stored]

    @property
    def patterns(self) -> dict[str, str]:
        return _patterns(self.call)

    @cached_property
    def of_other_runs(self) -> list[Found]:
        """What was logged under one draw says nothing about another."""
        if self.run is None or self.run.from_elsewhere:
            return []
        catalog = self.history.catalog
        others = [stored_feeds(catalog, run) for run in catalog.runs if run.run != self.run.run]
        theirs = [f for feeds in others if feeds for f in feeds.files]
        taken, begun = {f.sha256 for f in theirs}, [f for f in theirs if f.row_count > 1]
        return [
            each
            for each in self.there
            if each.sha256 not in self.stored
            and (each.sha256 in taken or (beginnings(each.path, begun) and self._is_fresh(each)))
        ]

    def _is_fresh(self, found: Found) -> bool:
        """Whether it is no later state of a file of this run."""
        return not beginnings(found.path, [file for file in self.held if file.row_count > 1])

    @cached_property
    def files(self) -> list[Found]:
        return [each for each in self.there if each not in self.of_other_runs]

    @cached_property
    def new(self) -> list[Found]:
        """The same bytes can be a file of two feeds, if each counts its rows under its own name."""
        count, events = self.call.options["count"], self.call.options["events"]
        kind = (count and normalise(count), events)
        known = {file.sha256 for file in self.held if (file.counts, file.events) == kind}
        return [each for each in self.files if each.sha256 not in known]

    @property
    def due(self) -> list[Found]:
        """The rule for missing rows is the run's, so a change to it needs no new file."""
        rule, log = self.call.options["missing"], self.run and self.run.log
        changes_rule = bool(rule and log and log.missing_zero != (rule == "zero"))
        paths = {each.path for each in self.new} | self._grown.keys()
        due = [each for each in self.files if each.path in paths]
        return due or (self.files if changes_rule else [])

    @property
    def not_begun(self) -> list[str]:
        """The patterns that have brought the run no file. The others' may have been archived."""
        begun = {each.pattern for each in (*self.readings, *(f.reading for f in self.files))}
        return [found for written, found in self.patterns.items() if written not in begun]

    def _vanished(self) -> list[LogFile]:
        """The files of this feed whose content is no longer there."""
        patterns, there = self.patterns, {each.sha256 for each in self.there}
        paths = {each.reading.path for each in self.there}
        ours = {r.sha256 for r in self.readings if r.pattern in patterns or r.path in paths}
        names = {str(each.path) for each in self.there}
        # `drop` takes a content back from every feed, so one that two feeds share must stay.
        copies = Counter(file.sha256 for file in self.held)
        gone = (f for f in self.held if f.sha256 not in there and copies[f.sha256] == 1)
        return [file for file in gone if file.sha256 in ours or file.name in names]

    @cached_property
    def _names(self) -> set[tuple[str, str]]:
        return {(each.sha256, each.path) for each in self.readings}

    def _had_the_name(self, file: LogFile, found: Found) -> bool:
        return file.name == str(found.path) or (file.sha256, found.reading.path) in self._names

    @cached_property
    def _grown(self) -> dict[Path, list[LogFile]]:
        """A known file has grown too, if it was met while it was being copied over itself."""
        vanished, new, grown = self._vanished(), {each.path for each in self.new}, {}
        for found in self.files:
            # Two files of one row can begin alike by chance.
            could_be = [
                file
                for file in vanished
                if (found.path in new and file.row_count > 1) or self._had_the_name(file, found)
            ]
            if earlier := beginnings(found.path, could_be):
                grown[found.path] = earlier
        return grown

    @cached_property
    def outgrown(self) -> list[LogFile]:
        """Earlier states of files that have grown. The last line of one may have been cut short."""
        return [*{f.sha256: f for files in self._grown.values() for f in files}.values()]

    @property
    def read_as(self) -> list[Reading]:
        """A file that grows all the time is ingested in a later state than it was found in."""
        latest = {file.name: file.sha256 for file in self.held}
        return [
            each.reading._replace(sha256=latest[str(each.path)])
            for each in self.files
            if each.sha256 not in self.stored and str(each.path) in latest
        ]

    @property
    def overwritten(self) -> list[tuple[Path, LogFile]]:
        """Nothing shows whether such a file corrects the one that had its name, or follows it.

        `ingest` says so itself, unless the earlier one was named from another working folder.
        """
        gone = [file for file in self._vanished() if file not in self.outgrown and file.row_count]
        latest = {f.path: file for f in self.new for file in gone if self._had_the_name(file, f)}
        return [(path, file) for path, file in latest.items() if file.name != str(path)]

    def require_same_headline(self) -> None:
        """A file that is read anew comes last, and the first metric to come decides by default."""
        rest = [file for file in self.stored.values() if file not in self.outgrown]
        before, after = (
            next((name for file in files for name in file.metrics), None)
            for files in (self.stored.values(), rest)
        )
        if after not in (None, before):
            raise BudgetlabError(
                f"{self.outgrown[0].name} has grown, and reading it anew would move the verdict "
                f"from {quoted(before)} to {quoted(after)}.\n"
                "Say which one decides, with metric in [estimate]."
            )
