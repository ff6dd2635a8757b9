"""Where an experiment stands, and what `run` did, step by step."""

from collections.abc import Iterable
from dataclasses import dataclass

from budgetlab.formatting import listing, quoted
from budgetlab.results.base import Block, Result
from budgetlab.results.log import Ingested, check_lines


@dataclass(frozen=True)
class Step:
    command: str
    result: Result | None  # None if there was nothing to do
    logs: tuple[str, ...] = ()  # the files that `ingest` read


@dataclass(frozen=True, repr=False)
class Ran(Result):
    experiment: str
    steps: tuple[Step, ...]
    waiting_for: str | None  # what must arrive before it can go on
    metric: str | None
    verdict: str | None
    decision: str | None
    cautions: tuple[str, ...]  # what to know before acting on it, whenever it was estimated
    strict: bool  # whether the file asks for the exit code 1 when the verdict is withheld

    @property
    def did_something(self) -> bool:
        return bool(self.warnings) or any(step.result is not None for step in self.steps)

    def _standing(self) -> Iterable[str]:
        if self.decision is not None:
            yield f"Decision on {quoted(self.experiment)}: {self.decision}."
        if self.metric is not None:
            yield f"The verdict on {self.metric}: {self.verdict}."
        if self.waiting_for is not None:
            who = "It" if self.decision else f"The experiment {quoted(self.experiment)}"
            yield f"{who} waits for {self.waiting_for}."

    def _blocks(self) -> Iterable[Block]:
        """What a mail's reader needs comes first, and only the last health checks are shown."""
        if standing := " ".join(self._standing()):
            yield standing
        yield from (each for each in self.cautions if each not in self.warnings)
        done = [(step, step.result) for step in self.steps if step.result is not None]
        if not done:
            yield "Nothing is new."
        checked = [step for step, _ in done if step.command in ("ingest", "estimate")]
        for step, result in done:
            yield ""
            yield f"[{step.command}] {listing(step.logs) if step.logs else ''}".strip()
            outdated = []
            if isinstance(result, Ingested) and step is not checked[-1]:
                outdated = [*check_lines(result.checks)]
            yield from (block for block in result._blocks() if block not in outdated)
