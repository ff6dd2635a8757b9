"""What was ingested, and its health checks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from budgetlab.formatting import counted, listing, quoted
from budgetlab.results.base import Block, Result


@dataclass(frozen=True)
class Check:
    name: str
    status: str  # ok, warning, failed, or unchecked where the run's data cannot show it
    detail: str


def check_lines(checks: Sequence[Check]) -> Iterable[str]:
    passed = sum(check.status == "ok" for check in checks)
    unchecked = sum(check.status == "unchecked" for check in checks)
    rest = f", and {unchecked} unchecked" if unchecked else ""
    yield f"Health checks: {passed} of {len(checks) - unchecked} ok{rest}."
    for status in ("failed", "warning", "unchecked"):
        raised = (check for check in checks if check.status == status)
        yield from (f"  {status.upper()} {check.name}: {check.detail}" for check in raised)


@dataclass(frozen=True, repr=False)
class Ingested(Result):
    run: str
    simulated: bool
    rows_added: int
    overlaps: int
    observations: int
    missing: int
    unknown: int
    misdelivered: int
    metrics: tuple[str, ...]
    checks: tuple[Check, ...]
    rows_replaced: int = 0  # of the earlier states of files that have grown

    def _blocks(self) -> Iterable[Block]:
        overlaps = f", leaving out {self.overlaps:,} that it had already" if self.overlaps else ""
        added = (
            "Simulated a log from the stored outcomes"
            if self.simulated
            else f"Added {counted(self.rows_added, 'row')}{overlaps}"
        )
        if self.rows_replaced:
            added += f", in place of {self.rows_replaced:,} from before a file grew"
        metrics = f" of: {', '.join(self.metrics)}" if self.metrics else ", and no metric yet"
        yield (
            f"{added}. Run {quoted(self.run)} has "
            f"{counted(self.observations, 'observation')}{metrics}."
        )
        yield from check_lines(self.checks)


@dataclass(frozen=True, repr=False)
class Dropped(Result):
    """What goes. Until it is confirmed, `done` is false."""

    experiment: str
    market: bool = False  # whether the experiment itself goes
    designs: tuple[str, ...] = ()
    runs: tuple[str, ...] = ()
    files: tuple[str, ...] = ()  # of logs
    rows: int = 0  # of those files
    run: str | None = None  # the run that loses files, and stays
    done: bool = False

    def _blocks(self) -> Iterable[Block]:
        source = "" if self.run is None else f", run {quoted(self.run)}"
        verb = "Dropped" if self.done else "This will drop"
        yield f"{verb}, from experiment {quoted(self.experiment)}{source}:"
        if self.market:
            yield "  the experiment itself, with its buyers, items and candidates"
        for noun, names, derived in (
            ("design", self.designs, "plans and simulations"),
            ("run", self.runs, "assignments, observations and estimates"),
            ("log file", self.files, f"{counted(self.rows, 'row')} and the estimates from them"),
        ):
            if names:
                shown = listing([quoted(name) for name in names], 10)
                yield f"  {counted(len(names), noun)} ({shown}), with {derived}"
