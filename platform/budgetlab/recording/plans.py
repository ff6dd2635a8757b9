"""Predict what a design will detect and cost, after throttling."""

import math
from functools import partial

from budgetlab.assembling import assemble
from budgetlab.design.problem import Settings, inverse_sum, objective_weight
from budgetlab.errors import BudgetlabError
from budgetlab.execution.exchange import answers, solve_by_buyer
from budgetlab.execution.work import Work
from budgetlab.formatting import quoted
from budgetlab.inference.planning import (
    PlanSums,
    detectable_effect,
    items_needed,
    paper_mse_bound,
    plan_sums,
    power_at,
)
from budgetlab.market import Market
from budgetlab.results.design import Plan
from budgetlab.store.parts import Arrays, Part
from budgetlab.store.queries import Query
from budgetlab.store.records.design import StoredDesign, StoredPlan


def predict(market: Market, rho: float, found: Arrays) -> PlanSums:
    paper = inverse_sum(objective_weight(market, Settings("paper")), found["x"])
    return plan_sums(
        market, objective_weight(market, Settings(rho=rho)), paper, found["x"], found["p"]
    )


def keep_plan(work: Work, design: StoredDesign, throttle: str, sums: PlanSums) -> StoredPlan:
    market = work.catalog.market
    utilities = (market.control_utility or 0.0, market.treatment_utility or 0.0)
    plan = StoredPlan(
        design_key=design.design_key,
        throttle=throttle,
        std_error=math.sqrt(sums.variance),
        expected_spend=sums.spend,
        expected_utility=sums.utility if market.has_mean else None,
        throttled_share=max(1 - sums.served / sums.drawn, 0.0) if sums.drawn else 0.0,
        ht_std_error=math.sqrt(max(sums.ht_variance, 0)),
        paper_variance=sums.paper_variance,
        paper_mse_bound=paper_mse_bound(sums.paper_objective, *utilities),
    )
    forget = Query("design/forget", slots={"table": "plans"})
    work.changes.run(forget, design=design.design_key, throttle=throttle)
    work.changes.insert("plans", [plan])
    return plan


def _probability(key: int, part: Part) -> Arrays:
    return {"x": part.probability(key)}


def _predict_part(rho: float, part: Part) -> PlanSums:
    return predict(part.market(), rho, answers(part))


def make_plan(
    work: Work,
    design: StoredDesign,
    throttle: str,
    effect: float | None,
    alpha: float,
    power: float,
) -> Plan:
    catalog, key = work.catalog, design.design_key
    if not catalog.market.predicted:
        raise BudgetlabError(
            f"The experiment {quoted(catalog.name)} cannot be planned: its candidates have no "
            "mean and sd, so utility has no scale.\n"
            "Load them with predictions, or with outcomes and use `simulate`."
        )
    if stored := catalog.records(StoredPlan, "design/plans", design=key, throttle=throttle):
        row = stored[0]
    else:
        solve_by_buyer(work, partial(_probability, key), throttle)
        sums = work.total(partial(_predict_part, design.rho))
        row = keep_plan(work, design, throttle, sums)
        work.commit()
    market, control = catalog.market, catalog.market.control_utility
    if effect is None:
        effect = (market.treatment_utility or 0.0) - (control or 0.0)
    detectable = detectable_effect(row.std_error, alpha, power)
    return assemble(
        Plan,
        row,
        design=design.design,
        alpha=alpha,
        target_power=power,
        detectable_effect=detectable,
        detectable_lift=detectable / abs(control) if control else None,
        effect=effect,
        power=power_at(effect, row.std_error, alpha),
        items=market.items,
        items_needed=items_needed(effect, detectable, market.items),
        spend_change=row.expected_spend - market.control_spend,
        utility_change=None if control is None else (row.expected_utility or 0.0) - control,
    )
