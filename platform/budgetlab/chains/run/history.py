"""What earlier runs of an experiment file did, as the database remembers it."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from budgetlab.chains.run.calls import Call, Script
from budgetlab.store.catalog import Catalog
from budgetlab.store.changes import Changes
from budgetlab.store.records.experiment_file import FileVersion, FinishedStep


class Reading(NamedTuple):
    """How a feed reads one log file. It counts only while a run has that file."""

    run: str | None  # as the table names it
    path: str  # from the experiment file's folder
    sha256: str
    pattern: str
    settings: dict[str, Any]

    @property
    def step(self) -> str:
        return f"ingest {json.dumps(self[:3])}"


def _step_of(call: Call) -> str:
    return f"{call.table} {call.place.number}"


@dataclass(frozen=True)
class History:
    """A step is recorded after it has committed, so a kill between the two only repeats it."""

    catalog: Catalog

    @cached_property
    def _steps(self) -> dict[str, FinishedStep]:
        if self.catalog.found is None:
            return {}
        return {s.step: s for s in self.catalog.records(FinishedStep, "experiment_file/steps")}

    def _finished(self, step: str, options: object, state: object = None) -> FinishedStep:
        return FinishedStep(
            market_key=self.catalog.key,
            step=step,
            options=json.dumps(options, sort_keys=True),
            state=hashlib.sha256(repr(state).encode()).hexdigest(),
        )

    def _of_call(self, call: Call, state: object) -> FinishedStep:
        return self._finished(_step_of(call), call.settings | call.written_paths, state)

    def _keep(self, steps: Iterable[FinishedStep]) -> None:
        if new := [each for each in steps if self._steps.get(each.step) != each]:
            changes, names = Changes(), [each.step for each in new]
            changes.run("experiment_file/forget", market=self.catalog.key, steps=names)
            changes.insert("finished_steps", new)
            self.catalog.commit(changes)

    def last(self, call: Call) -> dict[str, Any]:
        """What the table said when it was last carried out: nothing, if it never was."""
        found = self._steps.get(_step_of(call))
        return dict(json.loads(found.options)) if found else {}

    def has_done(self, call: Call, state: object = None) -> bool:
        return self._steps.get(_step_of(call)) == self._of_call(call, state)

    def record(self, call: Call, state: object = None) -> None:
        self._keep([self._of_call(call, state)])

    @property
    def readings(self) -> list[Reading]:
        of_files = (each for name, each in self._steps.items() if name.startswith("ingest "))
        return [Reading(*json.loads(each.options)) for each in of_files]

    def record_readings(self, readings: Iterable[Reading]) -> None:
        self._keep(self._finished(each.step, each) for each in readings)

    def keep_file(self, script: Script) -> bool:
        """Whether this version of it is new."""
        versions = self.catalog.records(FileVersion, "experiment_file/versions")
        if versions and versions[-1].text == script.text:
            return False
        changes, name = Changes(), script.document.path.name
        version = FileVersion(
            market_key=self.catalog.key, number=len(versions) + 1, name=name, text=script.text
        )
        changes.insert("experiment_files", [version])
        self.catalog.commit(changes)
        return True
