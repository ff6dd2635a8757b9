"""What was ingested, and its health checks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from budgetlab.formatting import counted, quoted
from budgetlab.results.base import Block, Result


@dataclass(frozen=True)
class Check:
    name: str
    status: str  # ok, warning or failed
    detail: str


def check_lines(checks: Sequence[Check]) -> Iterable[str]:
    raised = [check for check in checks if check.status != "ok"]
    yield f"Health checks: {len(checks) - len(raised)} of {len(checks)} ok."
    yield from (f"  {check.status.upper()} {check.name}: {check.detail}" for check in raised)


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

    def _blocks(self) -> Iterable[Block]:
        overlaps = f", leaving out {self.overlaps:,} that it had already" if self.overlaps else ""
        added = (
            "Simulated a log from the stored outcomes"
            if self.simulated
            else f"Added {counted(self.rows_added, 'row')}{overlaps}"
        )
        yield (
            f"{added}. Run {quoted(self.run)} has {counted(self.observations, 'observation')} of: "
            f"{', '.join(self.metrics)}."
        )
        yield from check_lines(self.checks)
