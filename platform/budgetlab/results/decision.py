"""What a decision rests on beside the headline: guardrails, caps, and how far the run has come."""

import math
from dataclasses import dataclass

from budgetlab.formatting import MISSING, counted, number, percent, quoted

_HOPELESS = 100  # times the traffic so far


@dataclass(frozen=True)
class Guardrail:
    """The figures are lifts if the bound is `relative`, and otherwise effects."""

    metric: str
    rule: str
    status: str  # passed, failed or unclear
    operator: str
    bound: float
    relative: bool
    estimate: float | None
    low: float | None
    high: float | None
    traffic_needed: float | None  # to settle it, as a multiple of the traffic so far
    note: str | None

    def shown(self, value: float | None, error: float | None = None) -> str:
        return (percent if self.relative else number)(value, error, signed=True)

    @property
    def limit(self) -> str:
        return f"{self.bound * 100:+.6g}%" if self.relative else f"{self.bound:+,.10g}"

    @property
    def words(self) -> tuple[str, str]:
        """The estimate and its interval."""
        if self.low is None or self.high is None:
            return MISSING, MISSING
        error = (self.high - self.low) / 4
        estimate, low, high = (self.shown(v, error) for v in (self.estimate, self.low, self.high))
        return estimate, f"{low} to {high}"


@dataclass(frozen=True)
class Cap:
    metric: str
    rule: str  # a value or a percentile, as it was written
    value: float | None  # None for a percentile of values that are all 0
    control_cut: float | None  # the share of the policy's total that lay above the cap
    treatment_cut: float | None

    @property
    def sentence(self) -> str:
        if self.value is None:
            return f"{self.metric} is always 0, so its cap of {self.rule} cuts nothing."
        place = f" (its {self.rule} point)" if self.rule.endswith("%") else ""
        return (
            f"{self.metric} is capped at {number(self.value)} an item{place}, which cut "
            f"{percent(self.control_cut)} of control's total and {percent(self.treatment_cut)} of "
            "treatment's. The figures are for the capped metric."
        )


@dataclass(frozen=True)
class Progress:
    """The first budget period that is not yet whole, up to the first item that its log lacks."""

    period: str | None  # None where the whole experiment is one period
    open: bool  # whether a live allocator may still add items to it
    logged_items: int
    items: int | None  # that it has or expects, if that is known
    control_spend: float
    treatment_spend: float
    budget: float | None  # None if a buyer has none

    @property
    def sentence(self) -> str:
        name = "The run" if self.period is None else f"The period {quoted(self.period)}"
        among = "" if self.items is None else f" of {self.items:,}"
        budget = "" if self.budget is None else f", of budgets of {number(self.budget)}"
        return (
            f"{name} has a complete log for its first {counted(self.logged_items, 'item')}{among}. "
            f"On those, control would have spent {number(self.control_spend)} and treatment "
            f"{number(self.treatment_spend)}{budget}."
        )

    @property
    def remedy(self) -> str:
        if self.open:
            return (
                "A period is over when the next one opens, or after `budgetlab stream LOG "
                "--finish`; then load the log again."
            )
        return (
            "Ingest the rest of the log. If it is complete, but has no row where nothing "
            "happened, estimate without --so-far."
        )


def traffic_sentence(times: float | None, items: int, periods: int | None) -> str:
    """`times` is the traffic that would settle a question, as a multiple of `items`."""
    if times is None or times > _HOPELESS:
        return f"It is so close that {_HOPELESS} times the traffic would hardly settle it."
    more = max(times - 1, 0.1)
    longer = f" ({counted(math.ceil(more * periods), 'more period')})" if periods else ""
    return (
        f"If the estimate holds, about {number(math.ceil(more * items), more * items)} more items"
        f"{longer} would settle it, on top of the {items:,} so far."
    )
