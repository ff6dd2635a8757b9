"""What `load` found."""

import math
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
    periods: int = 0  # in each of which every buyer has a budget
    new_items: int | None = None  # set when a decision log was caught up with

    def _blocks(self) -> Iterable[Block]:
        size = (
            f"{counted(self.buyers, 'buyer')}, {counted(self.items, 'item')} and "
            f"{counted(self.candidates, 'candidate')}"
        )
        experiment = f"experiment {quoted(self.experiment)}"
        if self.new_items is None:
            outcomes = ", with outcomes," if self.has_outcomes else ""
            yield f"Loaded {size}{outcomes} into the {experiment}."
        elif self.new_items:
            new = counted(self.new_items, "new item")
            yield f"Caught up with {new}; the {experiment} now has {size}."
        else:
            yield f"No new items in the decision log. The {experiment} has {size}."
        budgets = f"Of budgets of {number(self.budget)}"
        if math.isinf(self.budget):
            budgets = "With some budgets unlimited"
        if self.periods:
            budgets += f" over {counted(self.periods, 'period')}"
        yield (
            f"{budgets}, control spends {number(self.control_spend)} "
            f"and treatment {number(self.treatment_spend)}."
        )
        if self.run is not None:
            yield f"The decisions are the run {quoted(self.run)}."
