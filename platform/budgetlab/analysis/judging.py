"""From measurements to a decision. No database is needed, so simulated runs take this path too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from budgetlab.analysis.brief import Brief, Rule, capped
from budgetlab.analysis.capping import find_cap
from budgetlab.analysis.horizon import Horizon
from budgetlab.analysis.slicing import Slicing
from budgetlab.analysis.tabulating import estimate_rows
from budgetlab.inference.decision import (
    Span,
    decision_of,
    guardrail_status,
    traffic_needed,
    verdict_of,
)
from budgetlab.inference.estimates import Estimates, Measurement
from budgetlab.inference.measurer import Measurer
from budgetlab.inference.moments import ASSISTED, ESTIMATORS
from budgetlab.inference.sample import Metric, Slices
from budgetlab.inference.sequence import Boundary
from budgetlab.results.analysis import Analysis
from budgetlab.results.decision import Cap, Guardrail
from budgetlab.results.estimates import Estimate, Look, level
from budgetlab.results.log import Check

_WHOLE = (0, ASSISTED)  # the place of the headline estimator, over the whole market
_Key = tuple[str, int, tuple[float, ...]]  # a metric, its first items, and the caps
_NO_SPAN = Span(math.nan, math.nan, math.nan)
_NO_LIFT = "Control's value is 0 or too uncertain for a percentage. A bound without % needs none."


def _span(found: Estimates, relative: bool = False) -> Span:
    if relative:
        return Span(*(float(v[_WHOLE]) for v in (found.lift_low, found.lift, found.lift_high)))
    return Span(*(float(v[_WHOLE]) for v in (found.ci_low, found.effect, found.ci_high)))


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None


@dataclass
class Judge:
    """One brief's answer at one horizon. A copy at another horizon reuses what was measured."""

    measurer: Measurer
    brief: Brief
    horizon: Horizon
    caps: list[Cap] = field(init=False)
    _measured: dict[_Key, Measurement] = field(default_factory=dict)
    _spreads: dict[tuple[_Key, float], float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.caps = [find_cap(self.measurer, rule, self.horizon.items) for rule in self.brief.caps]

    @property
    def _limits(self) -> dict[str, float]:
        return {cap.metric: cap.value for cap in self.caps if cap.value is not None}

    @property
    def has_estimates(self) -> bool:
        """A monitored run has none until it may have a verdict."""
        return bool(self.horizon.items) and (self.horizon.decisive or not self.brief.so_far)

    def _key(self, metric: Metric, items: int) -> _Key:
        return metric.name, items, tuple(self._limits.values())

    def measure(self, metrics: Sequence[Metric], items: int) -> list[Measurement]:
        keys = {self._key(metric, items): metric for metric in metrics}
        if new := {key: metric for key, metric in keys.items() if key not in self._measured}:
            found = self.measurer.measure([*new.values()], caps=self._limits, first_items=items)
            self._measured.update(zip(new, found, strict=True))
        return [self._measured[key] for key in keys]

    def _spread(self, metric: Metric, items: int, alpha: float) -> float:
        """In proportion to √S, or NaN. A ratio is scaled to grow with the items as a total does."""
        if (key := (self._key(metric, items), alpha)) not in self._spreads:
            found = self.measure([metric], items)[0].intervals(alpha)
            half_width = float((found.critical * found.std_error)[ASSISTED, 0])
            self._spreads[key] = half_width * (1 if metric.bottom is None else items)
        return self._spreads[key]

    def _boundary(self, metric: Metric, items: int, alpha: float) -> Boundary:
        """η is fixed at the first look that has an interval."""
        if not 0 < (spread := self._spread(metric, items, alpha)) < math.inf:
            return Boundary(alpha, 1)
        ends = self.horizon.ends
        first = next(end for end in ends if 0 < self._spread(metric, end, alpha) < math.inf)
        growth = (spread / self._spread(metric, first, alpha)) ** 2
        return Boundary(alpha, growth * first / max(first, self.horizon.tuned_at))

    def _concluded(self, metric: Metric, measured: Measurement, alpha: float) -> Estimates:
        if not self.brief.so_far:
            return measured.estimates(alpha)
        boundary = self._boundary(metric, self.horizon.items, alpha)
        found = measured.estimates(alpha, boundary.stretch)
        return replace(found, p_value=boundary.p_value(found.effect, found.ci_high - found.effect))

    def _whole(self, metric: Metric, alpha: float) -> Estimates:
        return self._concluded(metric, self.measure([metric], self.horizon.items)[0], alpha)

    def estimates(self, slicing: Slicing) -> list[Estimate]:
        """The sequence is tuned to `assisted`, so a monitored run has no other estimator."""
        if not self.has_estimates:
            return []
        brief, items = self.brief, self.horizon.items
        if slicing.column is None:
            measured = self.measure(brief.metrics, items)
        else:
            slices = Slices(len(slicing.labels), slicing.of_buyers, slicing.of_items)
            measured = self.measurer.measure(brief.metrics, slices, self._limits, items)
        found = [
            self._concluded(metric, each, brief.alpha)
            for metric, each in zip(brief.metrics, measured, strict=True)
        ]
        metrics = [capped(metric, self._limits) for metric in brief.metrics]
        estimators = 1 if brief.so_far else len(ESTIMATORS)
        return estimate_rows(metrics, found, slicing, estimators, brief.alpha)

    def looks(self, most: int) -> list[Look]:
        """At up to `most` of the horizon's ends, evenly spread back from the last."""
        metric, alpha, ends = self.brief.metrics[0], self.brief.alpha, self.horizon.ends
        looks = []
        for end in reversed(ends[:: -max(math.ceil(len(ends) / most), 1)]):
            stretch = self._boundary(metric, end, alpha).stretch
            low, effect, high = _span(self.measure([metric], end)[0].estimates(alpha, stretch))
            if math.isfinite(high):
                period = self.horizon.names.get(end)
                looks.append(Look(metric.name, end, effect, low, high, period=period))
        return looks

    def _on_total(self, rule: Rule) -> bool:
        return not rule.bound.relative and self.brief.metric_of(rule).bottom is None

    def periods_of(self, rule: Rule) -> float:
        """What its effect is divided by: a monitored total is bounded in the average period."""
        return self.horizon.periods if self.brief.so_far and self._on_total(rule) else 1

    def _guarded_span(self, rule: Rule, alpha: float) -> Span:
        if not self.horizon.decisive:
            return _NO_SPAN
        found = self._whole(self.brief.metric_of(rule), alpha)
        return _span(found, rule.bound.relative).per(self.periods_of(rule))

    def _why_unclear(self, rule: Rule, drawn: Span) -> str | None:
        """None if its interval simply straddles the bound."""
        alpha, count = self.brief.alpha, len(self.brief.rules)
        if not self.horizon.decisive:
            return "No budget period is whole yet."
        if math.isnan(drawn.low):
            found = self._whole(self.brief.metric_of(rule), alpha)
            return found.note[_WHOLE] if math.isnan(_span(found).low) else _NO_LIFT
        if guardrail_status(rule.bound, drawn, drawn) == "failed":
            return (
                f"Its {level(alpha)} interval breaks the rule, but one of {count} guardrails may "
                f"do that by chance: to fail, its {level(float(f'{alpha / count:.2g}'))} interval "
                "must too."
            )
        return None

    def _guardrail(self, rule: Rule) -> Guardrail:
        brief, bound = self.brief, rule.bound
        drawn = self._guarded_span(rule, brief.alpha)
        corrected = self._guarded_span(rule, brief.alpha / len(brief.rules))
        status, needed, note = guardrail_status(bound, drawn, corrected), math.nan, None
        if status == "unclear":
            settling = drawn if bound.holds(drawn.point) else corrected
            grows = self._on_total(rule) and not brief.so_far
            needed = traffic_needed(settling, bound.value, grows)
            note = self._why_unclear(rule, drawn)
        return Guardrail(
            metric=rule.metric,
            rule=rule.text,
            status=status,
            operator=bound.operator,
            bound=bound.value,
            relative=bound.relative,
            estimate=_known(drawn.point),
            low=_known(drawn.low),
            high=_known(drawn.high),
            traffic_needed=_known(needed),
            note=note,
        )

    @np.errstate(all="ignore")
    def decide(self, checks: Sequence[Check]) -> Analysis:
        """The verdict, the guardrails and the decision, without the tables that go with them."""
        brief, horizon, headline = self.brief, self.horizon, self.brief.metrics[0]
        span = _NO_SPAN
        if horizon.decisive:
            self.measure(brief.metrics, horizon.items)  # One pass serves them all.
            span = _span(self._whole(headline, brief.alpha))
        trusted = all(check.status != "failed" for check in checks)
        verdict = verdict_of(span.low, span.high, trusted, headline.name in brief.lower_is_better)
        guardrails = tuple(map(self._guardrail, brief.rules))
        return Analysis(
            alpha=brief.alpha,
            verdict=verdict,
            decision=decision_of(verdict, [each.status for each in guardrails]),
            metric=headline.name,
            checks=tuple(checks),
            guardrails=guardrails,
            caps=tuple(self.caps),
            lower_is_better=brief.lower_is_better,
            so_far=brief.so_far,
            items=horizon.items if horizon.decisive else 0,
            periods=len(horizon.names) or None,
            traffic_needed=_known(traffic_needed(span, 0)) if verdict == "inconclusive" else None,
            progress=horizon.progress,
        )
