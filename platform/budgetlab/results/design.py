"""A design, its plan, and a draw from it."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from budgetlab.formatting import counted, number, percent, quoted, roughly
from budgetlab.results.base import Block, Grid, Result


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

    def _blocks(self) -> Iterable[Block]:
        gap = "" if self.gap is None else f", relative gap {self.gap:.1e}"
        yield (
            f"Design {quoted(self.design)} ({self.method}): objective {self.objective:.7g}{gap}, "
            f"in {self.solve_seconds:.2g} s."
        )
        yield from design_blocks(self)


def design_blocks(design: Design) -> Iterable[Block]:
    if design.std_error_ratio is None:
        yield "No standard error is predicted: the policies are identical, or nothing is uncertain."
    elif design.predicted_std_error is None:
        yield (
            f"Its standard error should be {percent(design.std_error_ratio)} of Bernoulli's. "
            "Without mean and sd, its size cannot be predicted."
        )
    else:
        yield (
            f"Predicted standard error, before throttling: {roughly(design.predicted_std_error)}, "
            f"beside {roughly(design.bernoulli_std_error)} for Bernoulli "
            f"({percent(design.std_error_ratio)} of it)."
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
    yield Grid(["expected", "this design", "control", "treatment"], rows)
    risk = f"Throttling can occur, for {counted(design.buyers_at_risk, 'buyer')}."
    yield (
        f"{design.binding_budgets:,} of {counted(design.buyers, 'budget')} bind. "
        + (
            risk
            if design.buyers_at_risk
            else "Throttling cannot occur: every draw is within budget."
        )
    )


@dataclass(frozen=True, repr=False)
class Plan(Result):
    """Predictions for `assisted`, after throttling."""

    design: str
    throttle: str
    alpha: float
    target_power: float
    std_error: float
    detectable_effect: float
    detectable_lift: float | None
    effect: float  # the one asked about, or else the predicted one
    power: float
    items: int
    items_needed: int | None
    expected_spend: float
    spend_change: float  # against running control alone
    expected_utility: float | None
    utility_change: float | None
    throttled_share: float
    ht_std_error: float
    paper_variance: float
    paper_mse_bound: float

    def _blocks(self) -> Iterable[Block]:
        yield (
            f"Plan for the design {quoted(self.design)} under the {self.throttle} throttle, at "
            f"alpha {self.alpha:g}."
        )
        yield plan_grid(self)


def plan_grid(plan: Plan) -> Grid:
    target, effect = f"{100 * plan.target_power:g}% power", roughly(plan.effect, signed=True)
    needed = "no amount" if plan.items_needed is None else f"{plan.items_needed:,}"
    rows = [
        ("Predicted standard error", roughly(plan.std_error)),
        (f"Smallest detectable effect, at {target}", roughly(plan.detectable_effect)),
        ("The same, as a share of control's utility", percent(plan.detectable_lift)),
        (
            f"Power for an effect of {effect}",
            "> 99.9%" if plan.power > 0.999 else percent(plan.power),
        ),
        (f"Items needed for {target} (there are {plan.items:,})", needed),
        ("Expected spend", roughly(plan.expected_spend)),
        ("Spend against control alone", roughly(plan.spend_change, signed=True)),
        ("Expected utility", roughly(plan.expected_utility)),
        ("Utility against control alone", roughly(plan.utility_change, signed=True)),
        ("Drawn items that are throttled", percent(plan.throttled_share)),
        ("Standard deviation of ht", roughly(plan.ht_std_error)),
        ("The paper's variance formula", roughly(plan.paper_variance)),
        ("The paper's bound on the MSE", roughly(plan.paper_mse_bound)),
    ]
    return Grid(["figure", "value"], rows)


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

    def _blocks(self) -> Iterable[Block]:
        yield (
            f"Run {quoted(self.run)} of the design {quoted(self.design)}, seed {self.seed}: "
            f"{counted(self.drawn, 'item')} drawn, {self.throttled:,} dropped by the "
            f"{self.throttle} throttle, {self.served:,} to serve."
        )
        yield (
            f"Spend is {number(self.spend)} of {number(self.budget)}; "
            f"{counted(self.overspent_buyers, 'buyer')} over budget."
        )
        if self.out is not None:
            yield f"Wrote {self.out}"
