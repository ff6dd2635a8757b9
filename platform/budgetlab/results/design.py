"""A design, and a draw from it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from budgetlab.formatting import counted, number, percent, quoted, roughly
from budgetlab.results.base import Block, Grid, Result
from budgetlab.results.plan import Plan as Plan
from budgetlab.results.plan import plan_grid as plan_grid


@dataclass(frozen=True, repr=False)
class Design(Result):
    """Its predictions are before throttling. Those that need `mean` or `sd` may be None."""

    design: str
    method: str
    solver: str | None
    objective: float
    gap: float | None
    solve_seconds: float
    predicted_std_error: float | None
    bernoulli_std_error: float | None
    std_error_ratio: float | None
    expected_spend: float
    control_spend: float
    treatment_spend: float
    expected_utility: float | None
    control_utility: float | None
    treatment_utility: float | None
    buyers: int
    binding_budgets: int
    buyers_at_risk: int
    unreachable_candidates: int
    exposure: float | None = None
    revenue_given_up: float | None = None  # by charging the lower of two prices
    budget_period: str | None = None

    def _blocks(self) -> Iterable[Block]:
        gap = "" if self.gap is None else f", relative gap {self.gap:.1e}"
        ramp = "" if self.exposure is None else f", {100 * self.exposure:g}% exposure"
        yield (
            f"Design {quoted(self.design)} ({self.method}{ramp}): objective {self.objective:.7g}"
            f"{gap}, in {self.solve_seconds:.2g} s."
        )
        yield from design_blocks(self)


def design_blocks(design: Design) -> Iterable[Block]:
    same = "" if design.exposure is None else " at the same exposure"
    if design.std_error_ratio is None:
        yield "No standard error is predicted: the policies are identical, or nothing is uncertain."
    elif design.predicted_std_error is None:
        yield (
            f"Before throttling, its standard error should be {percent(design.std_error_ratio)} of "
            f"Bernoulli's{same}. Without mean and sd, its size cannot be predicted."
        )
    else:
        yield (
            f"Predicted standard error, before throttling: {roughly(design.predicted_std_error)}, "
            f"beside {roughly(design.bernoulli_std_error)} for Bernoulli{same} "
            f"({percent(design.std_error_ratio)} of it). `plan` adds throttling and traffic."
        )
    rows = [
        [
            name,
            *(
                number(getattr(design, f"{who}_{name}"))
                for who in ("expected", "control", "treatment")
            ),
        ]
        for name in ("spend", "utility")
    ]
    yield Grid(["expected, before throttling", "this design", "control", "treatment"], rows)
    if design.revenue_given_up is not None:
        yield (
            f"Charging the lower of the two prices gives up {roughly(design.revenue_given_up)} "
            "of revenue, before throttling."
        )
    when = "" if design.budget_period is None else " in some period"
    risk = f"Throttling can occur, for {counted(design.buyers_at_risk, 'buyer')}."
    yield (
        f"{design.binding_budgets:,} of {counted(design.buyers, 'budget')} bind{when}. "
        + (
            risk
            if design.buyers_at_risk
            else "Throttling cannot occur: every draw is within budget."
        )
    )


@dataclass(frozen=True, repr=False)
class Assigned(Result):
    run: str
    design: str
    throttle: str
    seed: int
    drawn: int
    served: int
    throttled: int
    spend: float
    budget: float
    overspent_buyers: int
    out: Path | None
    has_two_prices: bool = False

    def _blocks(self) -> Iterable[Block]:
        yield (
            f"Run {quoted(self.run)} of the design {quoted(self.design)}, seed {self.seed}: "
            f"{counted(self.drawn, 'item')} drawn, {self.throttled:,} dropped by the "
            f"{self.throttle} throttle, {self.served:,} to serve."
        )
        limit = f" of {number(self.budget)}" if math.isfinite(self.budget) else ""
        yield (
            f"Spend is {number(self.spend)}{limit}; "
            f"{counted(self.overspent_buyers, 'buyer')} over budget."
        )
        if self.has_two_prices:
            yield "The policies' prices differ: charge each item the cost in the assignment."
        if self.out is not None:
            yield f"Wrote {self.out}"
