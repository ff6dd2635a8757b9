"""Predict what a design will detect and cost, after throttling."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from budgetlab.assembling import assemble
from budgetlab.design.problem import Settings, bernoulli, inverse_sum, objective_weight
from budgetlab.errors import BudgetlabError
from budgetlab.execution.exchange import Answers, Draw, Drawn, answers, solve_by_buyer
from budgetlab.execution.solver import market_totals
from budgetlab.execution.work import Work, added
from budgetlab.formatting import counted, quoted
from budgetlab.inference.planning import (
    PlanSums,
    detectable_effect,
    items_needed,
    paper_mse_bound,
    plan_sums,
    power_at,
)
from budgetlab.inference.traffic import pressed
from budgetlab.market import Flags, Floats, Market, Use, group_sums
from budgetlab.results.plan import Plan
from budgetlab.store.parts import Part
from budgetlab.store.queries import Query
from budgetlab.store.records.design import StoredDesign, StoredPlan
from budgetlab.store.records.market import StoredMarket


class Predicted(NamedTuple):
    sums: PlanSums
    revenue_given_up: float


@dataclass(frozen=True)
class Predictor:
    """Adds up a part's share of a design's plan."""

    settings: Settings
    mean_cost: float | None
    pressed: Flags

    @classmethod
    def of(cls, work: Work, design: StoredDesign) -> "Predictor":
        settings, mean_cost = assemble(Settings, design), design.mean_cost
        if mean_cost is None and not work.catalog.market.has_mean:  # solved by an earlier version
            mean_cost = market_totals(work, settings).mean_cost
        spend = np.array([work.buyers[f"{p}_spend"].to_numpy() for p in ("control", "treatment")])
        return cls(settings, mean_cost, pressed(spend, Use.of(work.limits).spend))

    def _piece(self, market: Market, x: Floats, p: Floats) -> Predicted:
        weight = objective_weight(market, Settings(rho=self.settings.rho), self.mean_cost)
        paper = inverse_sum(objective_weight(market, Settings("paper")), x)
        given_up = market.revenue_given_up(p, self.settings.bernoulli_share)
        return Predicted(plan_sums(market, weight, paper, x, p, self.pressed), given_up)

    def predict(self, market: Market, found: Answers) -> Predicted:
        pieces = (self._piece(each, found.x[rows], found.p[rows]) for rows, each in market.pieces())
        return reduce(added, pieces)

    def __call__(self, part: Part) -> Predicted:
        return self.predict(part.market(), answers(part))


def _traffic_variance(work: Work, sums: PlanSums) -> float:
    market = work.catalog.market
    if not market.replicates:
        return sums.traffic.variance(market.items)
    rows = work.catalog.table("design/replayed_effects")
    effects = group_sums(rows["replicate"].to_numpy(), rows["effect"].to_numpy(), market.replicates)
    return float(np.var(effects, ddof=1))


def keep_plan(
    work: Work,
    design: StoredDesign,
    throttle: str,
    predicted: Predicted,
    covariance: Floats,
    even_variance: float | None = None,
) -> StoredPlan:
    market, sums = work.catalog.market, predicted.sums
    utilities = (market.control_utility or 0.0, market.treatment_utility or 0.0)
    traffic = _traffic_variance(work, sums)
    variance = sums.total_variance(covariance, traffic)

    def scaled(figure: float) -> float | None:
        return figure if market.predicted else None

    plan = StoredPlan(
        design_key=design.design_key,
        throttle=throttle,
        std_error=scaled(math.sqrt(variance)),
        throttling_std_error=scaled(math.sqrt(sums.throttling_variance(covariance))),
        traffic_std_error=scaled(math.sqrt(traffic)),
        traffic_factor=variance / even_variance if even_variance else None,
        expected_spend=sums.spend,
        expected_utility=sums.utility if market.has_mean else None,
        revenue_given_up=predicted.revenue_given_up if market.has_two_prices else None,
        control_kept=sums.control_kept / sums.control if sums.control else 1.0,
        starved_candidates=int(sums.starved),
        throttled_share=max(1 - sums.served / sums.drawn, 0.0) if sums.drawn else 0.0,
        ht_std_error=scaled(math.sqrt(max(sums.ht_variance, 0))),
        paper_variance=scaled(sums.paper_variance),
        paper_mse_bound=scaled(paper_mse_bound(sums.paper_objective, *utilities)),
    )
    forget = Query("design/forget", slots={"table": "plans"})
    work.changes.run(forget, design=design.design_key, throttle=throttle)
    work.changes.insert("plans", [plan])
    return plan


def _stored_draw(key: int, part: Part) -> Drawn:
    return {"x": part.probability(key)}


def _even_draw(part: Part) -> Drawn:
    return {"x": bernoulli(part.market())}


def _predicted(work: Work, draw: Draw, rule: str, task: Predictor) -> tuple[Predicted, Floats]:
    covariance = solve_by_buyer(work, draw, rule)
    return work.total(task, "Planning"), covariance


def _current_plan(work: Work, design: StoredDesign, throttle: str) -> StoredPlan:
    """`assign` stores a plan too, but does not spend time on a ramp's even split."""
    key, ramp = design.design_key, design.exposure is not None
    for stored in work.catalog.records(StoredPlan, "design/plans", design=key, throttle=throttle):
        if not ramp or stored.traffic_factor is not None:
            return stored
    task, even_variance = Predictor.of(work, design), None
    if ramp:
        even, covariance = _predicted(work.under(None), _even_draw, throttle, task)
        even_variance = even.sums.total_variance(covariance, _traffic_variance(work, even.sums))
    found = _predicted(work.under(design), partial(_stored_draw, key), throttle, task)
    plan = keep_plan(work, design, throttle, *found, even_variance)
    work.commit()
    return plan


def _with_power(plan: Plan, market: StoredMarket, effect: float | None) -> Plan:
    if plan.std_error is None:
        return plan
    control = market.control_utility
    if effect is None:
        effect = (market.treatment_utility or 0.0) - (control or 0.0)
    detectable = detectable_effect(plan.std_error, plan.alpha, plan.target_power)
    even = plan.std_error / math.sqrt(plan.traffic_factor) if plan.traffic_factor else None
    return replace(
        plan,
        detectable_effect=detectable,
        detectable_lift=detectable / abs(control) if control else None,
        effect=effect,
        power=power_at(effect, plan.std_error, plan.alpha),
        items_needed=items_needed(effect, detectable, market.items),
        even_std_error=even,
        even_power=None if even is None else power_at(effect, even, plan.alpha),
    )


def can_plan(market: StoredMarket, design: StoredDesign) -> bool:
    """What a ramp or a lower price costs is known even where utility has no scale."""
    return market.predicted or market.has_two_prices or design.exposure is not None


def _warnings(market: StoredMarket, plan: StoredPlan) -> Iterator[str]:
    if not market.has_mean:
        lacking = (
            "There is no mean, so utility is taken to be about as large as cost."
            if market.predicted
            else "There is no mean or sd, so utility has no scale, and power cannot be predicted."
        )
        yield f"{lacking} Load the candidates with predictions."
    if plan.starved_candidates:
        yield (
            f"These figures leave out {counted(plan.starved_candidates, 'candidate')} that the "
            f"{plan.throttle} throttle all but always drops, which can cost the run its verdict. "
            "Use a design that fits the budgets, or raise them."
        )


def make_plan(
    work: Work,
    design: StoredDesign,
    throttle: str,
    effect: float | None,
    alpha: float,
    power: float,
) -> Plan:
    market, control = work.catalog.market, work.catalog.market.control_utility
    if not can_plan(market, design):
        raise BudgetlabError(
            f"The experiment {quoted(market.experiment)} cannot be planned: its candidates have no "
            "mean and sd, so utility has no scale.\n"
            "Load them with predictions, or with outcomes and use `simulate`."
        )
    row = _current_plan(work, design, throttle)
    plan = assemble(
        Plan,
        row,
        design=design.design,
        exposure=design.exposure,
        alpha=alpha,
        target_power=power,
        items=market.items,
        spend_change=row.expected_spend - market.control_spend,
        utility_change=None if control is None else (row.expected_utility or 0.0) - control,
        warnings=tuple(_warnings(market, row)),
    )
    return _with_power(plan, market, effect)
