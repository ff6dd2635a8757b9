"""What earlier runs of an experiment file did, as the database remembers it."""

import hashlib
import json
from dataclasses import dataclass

from budgetlab.chains.run.calls import Call, Script
from budgetlab.store.catalog import Catalog
from budgetlab.store.changes import Changes
from budgetlab.store.records.experiment_file import FileVersion, FinishedStep


def _step_of(call: Call) -> str:
    """A feed is known by its paths as they are written, so that the tables may change places."""
    which = call.written.get("logs") if call.table == "ingest" else call.place.number
    return f"{call.table} {which}"


@dataclass(frozen=True)
class History:
    """A step is recorded after it has committed, so a kill between the two only repeats it."""

    catalog: Catalog

    def last(self, call: Call) -> FinishedStep | None:
        if self.catalog.found is None:
            return None
        steps = self.catalog.records(FinishedStep, "experiment_file/steps")
        return next((each for each in steps if each.step == _step_of(call)), None)

    def _finished(self, call: Call, state: object) -> FinishedStep:
        return FinishedStep(
            market_key=self.catalog.key,
            step=_step_of(call),
            options=json.dumps(call.settings, sort_keys=True),
            state=hashlib.sha256(repr(state).encode()).hexdigest(),
        )

    def has_done(self, call: Call, state: object = None) -> bool:
        return self.last(call) == self._finished(call, state)

    def record(self, call: Call, state: object = None) -> None:
        if not self.has_done(call, state):
            changes = Changes()
            changes.run("experiment_file/forget", market=self.catalog.key, step=_step_of(call))
            changes.insert("finished_steps", [self._finished(call, state)])
            self.catalog.commit(changes)

    def keep_file(self, script: Script) -> None:
        versions = self.catalog.records(FileVersion, "experiment_file/versions")
        if not versions or versions[-1].text != script.text:
            changes, name = Changes(), script.document.path.name
            version = FileVersion(
                market_key=self.catalog.key, number=len(versions) + 1, name=name, text=script.text
            )
            changes.insert("experiment_files", [version])
            self.catalog.commit(changes)
