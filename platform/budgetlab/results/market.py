"""What `load` found."""

from collections.abc import Iterable
from dataclasses import dataclass

from budgetlab.formatting import counted, number, quoted
from budgetlab.results.base import Block, Result


@dataclass(frozen=True, repr=False)
class Loaded(Result):
    experiment: str
    buyers: int
    items: int
    candidates: int
    has_outcomes: bool
    control_spend: float
    treatment_spend: float
    budget: float
    run: str | None = None  # the run that a decision log became

    def _blocks(self) -> Iterable[Block]:
        yield (
            f"Loaded {counted(self.buyers, 'buyer')}, {counted(self.items, 'item')} and "
            f"{counted(self.candidates, 'candidate')}"
            f"{', with outcomes,' if self.has_outcomes else ''} "
            f"into the experiment {quoted(self.experiment)}."
        )
        yield (
            f"Of budgets of {number(self.budget)}, control spends {number(self.control_spend)} "
            f"and treatment {number(self.treatment_spend)}."
        )
        if self.run is not None:
            yield f"The decisions are the run {quoted(self.run)}."
