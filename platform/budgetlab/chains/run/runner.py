"""Carry out the tables of an experiment file, each only if it has something to do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from budgetlab.chains.run.calls import AFTER_DESIGN, AFTER_ESTIMATE, Call, Script
from budgetlab.chains.run.drift import (
    design_changes,
    design_name,
    drawn_run,
    market_changes,
    require_no_drift,
    require_said_zero,
    require_same_reading,
)
from budgetlab.chains.run.feeds import Feed, Found, find_logs
from budgetlab.chains.run.history import History
from budgetlab.errors import IncompleteLogError
from budgetlab.formatting import counted, listing, quoted
from budgetlab.inputs.reading.formats import file_hash
from budgetlab.results.run import Ran, Step
from budgetlab.store.catalog import Catalog
from budgetlab.store.database import Database


@dataclass(frozen=True)
class _Decided:
    metric: str | None = None
    verdict: str | None = None
    decision: str | None = None
    cautions: Sequence[str] = ()


def _digest(path: str | None) -> str | None:
    return file_hash(Path(path)) if path and Path(path).is_file() else None


class Runner:
    def __init__(self, script: Script) -> None:
        self.script, self.steps, self.warnings = script, list[Step](), list[str]()
        self.waiting_for: str | None = None
        self.decided, self.edited = _Decided(), False
        self.catalog = Catalog.peek(Database(script.database), script.experiment)

    @property
    def history(self) -> History:
        return History(self.catalog)

    def result(self) -> Ran:
        return Ran(
            self.script.experiment,
            tuple(self.steps),
            self.waiting_for,
            self.decided.metric,
            self.decided.verdict,
            self.decided.decision,
            tuple(self.decided.cautions),
            strict=any(call.options["strict"] for call in self.script.of("estimate")),
            warnings=tuple(self.warnings),
        )

    def _refresh(self) -> None:
        self.catalog = Catalog.open(self.catalog.database, self.catalog.name)

    def _on_own_run(self, call: Call) -> Call:
        """Runs that others make in the same experiment must not draw a later table to them."""
        run = drawn_run(self.script, self.catalog)
        chosen = call.options.get("run", "") is not None or call.options.get("design")
        return call if run is None or chosen else call.changed(run=run.run)

    def _on_own_design(self, call: Call) -> Call:
        """A design that is solved again becomes the latest, but the file's order decides."""
        designs = [design_name(each) for each in self.script.of("design")]
        if designs and call.options.get("design", "") is None:
            return call.changed(design=designs[-1])
        if designs and call.options.get("designs") == ():
            return call.changed(designs=(designs[-1],))
        return call

    def _perform(self, call: Call, needed: bool = True, only_if_it_writes: bool = False) -> None:
        step, before = Step(call.table, None), self.catalog.keys()
        if needed:
            result = call.invoke()
            self._refresh()
            if not only_if_it_writes or self.catalog.keys() != before:
                step = Step(call.table, replace(result, warnings=()), call.options.get("logs", ()))
                self.warnings += result.warnings
        self.steps.append(step)

    def _load(self, call: Call) -> None:
        if self.catalog.found is None or call.options["decisions"]:
            self._perform(call, only_if_it_writes=True)
        else:
            changes = [] if self.catalog.runs else market_changes(self.history, call)
            self._perform(call.changed(replace=True), needed=bool(changes))
            self.warnings += [f"Loaded again, before any draw: {each}." for each in changes]
        self.history.record(call)

    def _design(self, call: Call) -> None:
        exists = any(each.design == design_name(call) for each in self.catalog.designs)
        changes = design_changes(self.history, call) if exists else []
        self._perform(call, needed=bool(changes) or not exists)
        self.warnings += [f"Solved again, before any draw from it: {each}." for each in changes]
        self.history.record(call)

    def _assign(self, call: Call) -> None:
        run, out = drawn_run(self.script, self.catalog), call.options["out"]
        # With a name, a second `run` at the same moment is refused where it would draw again.
        name = run.run if run else self.catalog.new_run(call.options["run"], "assign").run
        call = self._on_own_design(call).changed(run=name)
        recorded = self.history.last(call).get("run") == name
        # Another experiment may have written the file, or a dropped run of the same name.
        earlier = _digest(out)
        unwritten = out and not self.history.has_done(call, (run and run.run_key, earlier))
        self._perform(call, needed=run is None or bool(unwritten))
        written = earlier if self.steps[-1].result is None else _digest(out)
        if run is None and recorded:
            self.warnings.append(f"The run {quoted(name)} had been dropped, and was drawn again.")
        if earlier and earlier != written:
            self.warnings.append(f"{out} held another assignment, and now holds {quoted(name)}.")
        self.history.record(call, (self.catalog.run(name).run_key, written))

    def _feed(self, call: Call, files: list[Found]) -> Feed:
        call = self._on_own_run(call)
        runs = (run for run in self.catalog.runs[::-1] if call.options["run"] in (None, run.run))
        return Feed(call, files, next(runs, None), self.history)

    def _ingest(self, feed: Feed) -> None:
        if not feed.patterns:
            return self._perform(feed.call, only_if_it_writes=True)
        paths, overwritten = tuple(dict.fromkeys(str(f.path) for f in feed.due)), feed.overwritten
        questions = [call.options for call in self.script.of("estimate")]
        if not any(each["metrics"] or each["utility"] for each in questions):
            feed.require_same_headline()
        # First, so that no file is ever in the run without a record of how it was read.
        self.history.record_readings(each.reading for each in feed.files)
        call = feed.call.changed(logs=paths, outgrown=[file.sha256 for file in feed.outgrown])
        self._perform(call, bool(paths), only_if_it_writes=True)
        if paths:
            self.history.record_readings(self._feed(feed.call, feed.there).read_as)
        self.warnings += [
            f"{path} was written anew, and the {counted(old.row_count, 'row')} that it had before "
            "still count. If it corrects them, run: "
            + self.script.dropping(old.sha256[:12], feed.run)
            for path, old in overwritten
        ]
        if self.edited and (others := [str(each.path) for each in feed.of_other_runs]):
            self.warnings.append(f"Left out, as the log of another run: {listing(others)}.")
        return None

    def _warn_of_removed(self, feeds: list[Feed]) -> None:
        patterns = {pattern for feed in feeds for pattern in feed.patterns}
        there = {each.sha256 for feed in feeds for each in feed.there}
        left = {
            feed.stored[each.sha256].name: None
            for feed in feeds
            for each in feed.readings
            if each.pattern not in patterns and each.sha256 not in there
        }
        if left:
            self.warnings.append(
                f"These still count, though no feed names them now: {listing([*left])}. To take "
                "one back, use `budgetlab drop` with --file."
            )

    def _state(self, call: Call) -> object:
        """What the result of a table depends on, beside its options."""
        if call.table in AFTER_DESIGN:
            return [design.design_key for design in self.catalog.designs]
        logs = [run.log and run.log.analysis for run in self.catalog.runs]
        out = call.options.get("out")
        # Another experiment may have written over a report. An export is not replaced unasked.
        written = None if "replace" in call.options else _digest(out)
        return sorted(self.catalog.keys()), logs, out and self.script.text, written

    def _derive(self, call: Call) -> None:
        """A table whose result follows from what is stored, and so can be repeated."""
        out, history = call.options.get("out"), self.history
        done = history.has_done(call, self._state(call)) and (not out or Path(out).exists())
        is_own = "replace" in call.options and history.last(call).get("out") == call.written["out"]
        if "replace" in call.options and not (is_own or Path(str(out)).exists()):
            history.record(call, "begun")  # or after a kill, it would take the file for another's
        self._perform(call.changed(replace=True) if is_own else call, needed=not done)
        self.history.record(call, self._state(call))

    def _estimate(self, call: Call) -> None:
        run = self.catalog.run(call.options["run"])
        assert run.log is not None
        try:
            self._derive(call.changed(strict=False))
        except IncompleteLogError:
            rows = counted(run.log.missing, "served item")
            self.waiting_for = f"the rest of the log: no row for {rows}"
            self.decided = _Decided(verdict="withheld", decision="withheld")
        else:
            (self.decided,) = self.catalog.records(
                _Decided, "experiment_file/decision", run=run.run
            )

    def _prepare(self) -> None:
        for call in self.script.of("load"):
            self._load(call)
        self._refresh()
        self.edited = self.history.keep_file(self.script)
        for call in self.script.of("design"):
            self._design(call)
        for call in self.script.of(*AFTER_DESIGN):
            self._derive(self._on_own_design(call))
        for call in self.script.of("assign"):
            self._assign(call)

    def _take_in(self, logs: list[tuple[Call, list[Found]]]) -> str | None:
        """What is still needed before there can be an estimate."""
        for call, files in logs:
            self._ingest(self._feed(call, files))
        feeds = [self._feed(call, files) for call, files in logs]
        require_said_zero(feeds)
        if self.edited:
            self._warn_of_removed(feeds)
        if absent := [pattern for feed in feeds for pattern in feed.not_begun]:
            return f"the log: no file yet for {listing(absent)}"
        for call in map(self._on_own_run, self.script.of("estimate")):
            if self.catalog.run(call.options["run"]).log is None:
                return "the log: name it in an [[ingest]] table"
        return None

    def run(self) -> Ran:
        logs = find_logs(self.script)
        if self.catalog.found:
            require_no_drift(self.script, self.history)
            for call, files in logs:
                require_same_reading(self.script, self._feed(call, files))
        self._prepare()
        self.waiting_for = self._take_in(logs)
        if self.waiting_for is None:
            for call in self.script.of("estimate"):
                self._estimate(self._on_own_run(call))
            for call in self.script.of(*AFTER_ESTIMATE):
                self._derive(self._on_own_run(call))
        return self.result()
