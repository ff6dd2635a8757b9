"""What a design can detect, and what it costs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from budgetlab.formatting import percent, quoted, roughly
from budgetlab.results.base import Block, Grid, Result

_Rows = Iterator[tuple[str, str]]


@dataclass(frozen=True, repr=False, kw_only=True)
class Plan(Result):
    """Predictions for `assisted`, after throttling. Those that need `mean` or `sd` may be None."""

    design: str
    throttle: str
    alpha: float
    target_power: float
    std_error: float | None
    detectable_effect: float | None = None
    detectable_lift: float | None = None
    effect: float | None = None  # the one asked about, or else the predicted one
    power: float | None = None
    items: int
    items_needed: int | None = None
    expected_spend: float
    spend_change: float  # against running control alone
    expected_utility: float | None
    utility_change: float | None
    throttled_share: float
    ht_std_error: float | None
    paper_variance: float | None
    paper_mse_bound: float | None
    throttling_std_error: float | None  # Its square is part of std_error's, as is the next one's.
    traffic_std_error: float | None
    revenue_given_up: float | None  # by charging the lower of two prices
    control_kept: float  # the share of what control serves that is still served so
    exposure: float | None  # The rest compare a ramp with an even Bernoulli split.
    traffic_factor: float | None  # how many times its traffic gives the same precision
    even_std_error: float | None = None
    even_power: float | None = None

    def _blocks(self) -> Iterable[Block]:
        ramp = "" if self.exposure is None else f" at {100 * self.exposure:g}% exposure,"
        yield (
            f"Plan for the design {quoted(self.design)}{ramp} under the {self.throttle} throttle, "
            f"at alpha {self.alpha:g}."
        )
        yield plan_grid(self)


def _power(power: float | None) -> str:
    return "> 99.9%" if power and power > 0.999 else percent(power)


def _precision(plan: Plan) -> _Rows:
    target, effect = f"{100 * plan.target_power:g}% power", roughly(plan.effect, signed=True)
    needed = "no amount" if plan.items_needed is None else f"{plan.items_needed:,}"
    yield "Predicted standard error", roughly(plan.std_error)
    yield "The part from throttling (parts add as squares)", roughly(plan.throttling_std_error)
    yield "The part from traffic that varies", roughly(plan.traffic_std_error)
    yield f"Smallest detectable effect, at {target}", roughly(plan.detectable_effect)
    yield "The same, as a share of control's utility", percent(plan.detectable_lift)
    yield f"Power for an effect of {effect}", _power(plan.power)
    if plan.even_power is not None:
        yield "The same with an even split, and no ramp", _power(plan.even_power)
    yield f"Items needed for {target} (there are {plan.items:,})", needed


def _costs(plan: Plan) -> _Rows:
    if plan.traffic_factor is not None:
        yield "Traffic needed, over that of an even split", f"{roughly(plan.traffic_factor)}×"
    yield "Control's allocation that is kept", percent(plan.control_kept)
    yield "Expected spend", roughly(plan.expected_spend)
    yield "Spend against control alone", roughly(plan.spend_change, signed=True)
    if plan.revenue_given_up is not None:
        yield "Revenue given up by charging the lower price", roughly(plan.revenue_given_up)
    if plan.expected_utility is not None:
        yield "Expected utility", roughly(plan.expected_utility)
        yield "Utility against control alone", roughly(plan.utility_change, signed=True)
    yield "Drawn items that are throttled", percent(plan.throttled_share)


def _paper(plan: Plan) -> _Rows:
    yield "Standard deviation of ht", roughly(plan.ht_std_error)
    yield "The paper's variance formula", roughly(plan.paper_variance)
    yield "The paper's bound on the MSE", roughly(plan.paper_mse_bound)


def plan_grid(plan: Plan) -> Grid:
    sections = (_costs,) if plan.std_error is None else (_precision, _costs, _paper)
    return Grid(["figure", "value"], [row for section in sections for row in section(plan)])
