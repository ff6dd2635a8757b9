"""Take an experiment from its file to its report, doing only what is not done yet."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from budgetlab.chains.run.calls import Call, Script, read_script
from budgetlab.chains.run.document import read_document
from budgetlab.chains.run.drift import (
    design_changes,
    design_name,
    drawn_run,
    files_of,
    market_changes,
    require_no_drift,
)
from budgetlab.chains.run.history import History
from budgetlab.errors import BudgetlabError, IncompleteLogError
from budgetlab.files import PathLike
from budgetlab.formatting import counted, listing
from budgetlab.results.run import Ran, Step
from budgetlab.store.catalog import Catalog
from budgetlab.store.database import Database


@dataclass(frozen=True)
class _Decided:
    metric: str | None = None
    verdict: str | None = None
    decision: str | None = None


@dataclass
class _Runner:
    script: Script
    catalog: Catalog
    steps: list[Step] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def history(self) -> History:
        return History(self.catalog)

    def on_own_run(self, call: Call) -> Call:
        """Runs that others make in the same experiment must not draw a later table to them."""
        run = drawn_run(self.script, self.catalog)
        chosen = call.options.get("run", "") is not None or call.options.get("design")
        return call if run is None or chosen else call.changed(run=run.run)

    def perform(self, call: Call, needed: bool = True, only_if_it_writes: bool = False) -> None:
        result, before = None, self.catalog.keys()
        if needed:
            try:
                result = call.invoke()
            except BudgetlabError as error:
                line = call.document.line(call.place)
                error.args = (f"{call.document.path}, line {line}, [{call.table}]: {error}",)
                raise
            self.catalog = Catalog.open(self.catalog.database, self.catalog.name)
        if result is None or (only_if_it_writes and self.catalog.keys() == before):
            self.steps.append(Step(call.table, None))
        else:
            self.steps.append(Step(call.table, replace(result, warnings=())))
            self.warnings += result.warnings

    def load(self, call: Call) -> None:
        if self.catalog.found is None or call.options["decisions"]:
            self.perform(call, only_if_it_writes=True)
        else:
            changes = [] if self.catalog.runs else market_changes(self.history, call)
            self.warnings += [f"Loading again, before any draw: {each}." for each in changes]
            self.perform(call.changed(replace=True), needed=bool(changes))
        self.history.record(call)

    def design(self, call: Call) -> None:
        exists = any(each.design == design_name(call) for each in self.catalog.designs)
        changes = design_changes(self.history, call) if exists else []
        self.warnings += [f"Solving again, before any draw from it: {each}." for each in changes]
        self.perform(call, needed=bool(changes) or not exists)
        self.history.record(call)

    def on_own_design(self, call: Call) -> Call:
        """A design that is solved again becomes the latest, but the file's order decides."""
        designs = [design_name(each) for each in self.script.of("design")]
        if designs and call.options.get("design", "") is None:
            return call.changed(design=designs[-1])
        if designs and call.options.get("designs") == ():
            return call.changed(designs=(designs[-1],))
        return call

    def assign(self, call: Call) -> None:
        run, out = drawn_run(self.script, self.catalog), call.options["out"]
        # With a name, a second `run` at the same moment is refused where it would draw again.
        name = run.run if run else self.catalog.new_run(call.options["run"], "assign").run
        state = (name, call.written.get("out"))
        unwritten = out and not (Path(out).exists() and self.history.has_done(call, state))
        self.perform(
            self.on_own_design(call).changed(run=name), needed=run is None or bool(unwritten)
        )
        self.history.record(call, state)

    def ingest(self, call: Call) -> list[str]:
        """The patterns of a feed that has not begun."""
        logs, from_files = call.options["logs"], call.options["logs"] and not call.options["source"]
        files = tuple(map(str, files_of(logs))) if from_files else logs
        if from_files and not files:
            return [] if self.history.last(call) else [*logs]
        self.perform(self.on_own_run(call).changed(logs=files), only_if_it_writes=True)
        self.history.record(call)
        return []

    def _state(self, call: Call) -> object:
        """What the result of a table depends on, beside its options."""
        if call.table in ("plan", "simulate", "compare"):
            return [design.design_key for design in self.catalog.designs]
        logs = [run.log and run.log.analysis for run in self.catalog.runs]
        out = call.options.get("out")
        shown = self.script.text if out else None
        return sorted(self.catalog.keys()), logs, shown

    def derive(self, call: Call) -> None:
        """A table whose result follows from what is stored, and so can be repeated."""
        out = call.options.get("out")
        done = self.history.has_done(call, self._state(call)) and (not out or Path(out).exists())
        self.perform(call, needed=not done)
        self.history.record(call, self._state(call))

    def prepare(self) -> None:
        script = self.script
        for call in script.of("load"):
            self.load(call)
        self.catalog = Catalog.open(self.catalog.database, self.catalog.name)
        self.history.keep_file(script)
        for call in script.of("design"):
            self.design(call)
        for call in script.of("plan", "simulate", "compare"):
            self.derive(self.on_own_design(call))
        for call in script.of("assign"):
            self.assign(call)

    def analyse(self) -> tuple[str | None, _Decided]:
        """What it is waiting for, and the decision."""
        absent = [name for call in self.script.of("ingest") for name in self.ingest(call)]
        if absent:
            return f"the log: nothing matches {listing(absent)} yet", _Decided()
        waiting, decided = None, _Decided()
        for call in map(self.on_own_run, self.script.of("estimate")):
            run = self.catalog.run(call.options["run"])
            if run.log is None:
                return "the log: name it in an [[ingest]] table", _Decided()
            try:
                self.derive(call.changed(strict=False))
            except IncompleteLogError:
                rows = counted(run.log.missing, "served item")
                waiting = f"the rest of the log: no row for {rows}"
                decided = _Decided(verdict="withheld", decision="withheld")
                continue
            (decided,) = self.catalog.records(_Decided, "experiment_file/decision", run=run.run)
        for call in self.script.of("report", "export"):
            self.derive(self.on_own_run(call))
        return waiting, decided


def run(file: PathLike) -> Ran:
    """Carry out an experiment file. It is safe to run again: what is done is skipped."""
    script = read_script(read_document(Path(file)))
    runner = _Runner(script, Catalog.peek(Database(script.database), script.experiment))
    if runner.catalog.found:
        require_no_drift(script, runner.history)
    runner.prepare()
    waiting, decided = runner.analyse()
    return Ran(
        tuple(runner.steps),
        waiting,
        decided.metric,
        decided.verdict,
        decided.decision,
        any(call.options["strict"] for call in script.of("estimate")),
        warnings=tuple(runner.warnings),
    )
