"""Designs, their plans, and the runs that are drawn from them."""

from dataclasses import dataclass, field

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted
from budgetlab.store.records import JOINED, Stamped, new_key
from budgetlab.store.records.log import StoredLog


@dataclass(frozen=True, kw_only=True)
class StoredDesign(Stamped):
    design_key: int
    market_key: int
    number: int
    design: str
    method: str
    solver: str | None
    rho: float
    floor: float
    treatment_share: float
    expected_items: int | None
    objective: float
    gap: float | None
    solve_seconds: float
    predicted_std_error: float | None
    bernoulli_std_error: float | None
    std_error_ratio: float | None
    expected_spend: float
    expected_utility: float | None
    binding_budgets: int
    buyers_at_risk: int
    unreachable_candidates: int
    exposure: float | None = None
    mean_cost: float | None = None  # c̄, where cost was the scale
    revenue_given_up: float | None = None


@dataclass(frozen=True, kw_only=True)
class StoredPlan:
    design_key: int
    throttle: str
    std_error: float | None
    throttling_std_error: float | None
    traffic_std_error: float | None
    traffic_factor: float | None
    expected_spend: float
    expected_utility: float | None
    revenue_given_up: float | None
    control_kept: float
    starved_candidates: int
    throttled_share: float
    ht_std_error: float | None
    paper_variance: float | None
    paper_mse_bound: float | None


@dataclass(frozen=True, kw_only=True)
class Run(Stamped):
    """A log from elsewhere has no design, and so none of the figures of a draw."""

    run_key: int = field(default_factory=new_key)
    market_key: int
    number: int
    run: str
    source: str  # assign, live or log
    design_key: int | None = None
    throttle: str | None = None
    seed: int | None = None
    drawn: int | None = None
    served: int | None = None
    draw_sums: list[float] | None = None  # DrawSums, flattened
    expected_items: int | None = None  # a stream's forecast for its first period
    design: str | None = field(default=None, metadata=JOINED)
    log: StoredLog | None = field(default=None, metadata=JOINED)

    @property
    def from_elsewhere(self) -> bool:
        return self.source == "log"

    @property
    def simulated(self) -> bool:
        return self.log is not None and self.log.simulated

    def require_log(self) -> StoredLog:
        if self.log is None:
            raise BudgetlabError(
                f"The run {quoted(self.run)} has no observations.\n"
                "Add its log with `budgetlab ingest`."
            )
        return self.log
