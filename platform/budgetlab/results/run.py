"""What `run` did, step by step, and where the experiment stands."""

from collections.abc import Iterable
from dataclasses import dataclass

from budgetlab.results.base import Block, Result


@dataclass(frozen=True)
class Step:
    command: str
    result: Result | None  # None if there was nothing to do


@dataclass(frozen=True, repr=False)
class Ran(Result):
    steps: tuple[Step, ...]
    waiting_for: str | None  # what must arrive before it can go on
    metric: str | None
    verdict: str | None
    decision: str | None
    strict: bool  # whether the file asks for the exit code 1 when the verdict is withheld

    def _blocks(self) -> Iterable[Block]:
        if skipped := [step.command for step in self.steps if step.result is None]:
            yield f"Nothing new for: {', '.join(dict.fromkeys(skipped))}."
        for step in self.steps:
            if step.result is not None:
                yield f"[{step.command}]"
                yield from step.result._blocks()
        if self.waiting_for is not None:
            yield f"Waiting for {self.waiting_for}."
        if self.decision is not None:
            verdict = f" The verdict on {self.metric}: {self.verdict}." if self.metric else ""
            yield f"Decision: {self.decision}.{verdict}"
