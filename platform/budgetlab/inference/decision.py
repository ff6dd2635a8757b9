"""From intervals to a verdict, the status of each guardrail, and a decision."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# An interval must be this much narrower than the gap for 80% power: (1.96 + 0.84) / 1.96.
_POWER_MARGIN = 1.43


class Span(NamedTuple):
    """An estimate with its interval. NaN stands for what the data cannot give."""

    low: float
    point: float
    high: float

    def per(self, periods: float) -> "Span":
        return Span(*(value / periods for value in self))


class Bound(NamedTuple):
    """What a guardrail asks: of the lift if it is relative, and otherwise of the effect."""

    operator: str  # >=, >, <= or <
    value: float
    relative: bool

    def holds(self, value: float) -> bool:
        if value == self.value:
            return self.operator.endswith("=")
        return (value > self.value) == self.operator.startswith(">")


def verdict_of(low: float, high: float, trusted: bool = True, lower_is_better: bool = False) -> str:
    """`low` and `high` are NaN where there is no interval. A failed check is not `trusted`."""
    if not trusted:
        return "withheld"
    if not (low > 0 or high < 0):
        return "inconclusive"
    return "better" if (low > 0) != lower_is_better else "worse"


def guardrail_status(bound: Bound, drawn: Span, corrected: Span) -> str:
    """`drawn` is at the level α, and `corrected` at α/k for k guardrails.

    Any one failure rejects, so failing is corrected. All must pass, so passing need not be.
    """
    for status, span, holds in (("passed", drawn, True), ("failed", corrected, False)):
        ends = (span.low, span.high)
        if all(not math.isnan(end) and bound.holds(end) == holds for end in ends):
            return status
    return "unclear"


def decision_of(verdict: str, guardrails: Sequence[str]) -> str:
    if verdict == "withheld":
        return "withheld"
    if verdict == "worse" or "failed" in guardrails:
        return "reject"
    passed = all(status == "passed" for status in guardrails)
    return "ship" if verdict == "better" and passed else "wait"


def traffic_needed(span: Span, bound: float, grows: bool = False) -> float:
    """How many times the traffic so far would tell the estimate from `bound`, with 80% power.

    It takes the estimate for the truth. With t times the traffic, the interval of a lift or a mean
    narrows by √t. A total `grows` by t, and its interval by √t, while the bound stays.
    """
    reach = span.point - span.low if span.point > bound else span.high - span.point
    if math.isnan(reach):
        return math.nan
    margin, gap = _POWER_MARGIN * reach, abs(span.point if grows else span.point - bound)
    if not gap:
        return math.inf
    root = margin / gap
    if grows:  # The larger root of gap·t − margin·√t = ±bound.
        root = root / 2 + math.sqrt(max(root * root / 4 + bound / span.point, 0))
    return min(root, 1e100) ** 2
