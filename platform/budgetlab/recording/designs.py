"""Judge a solved design against Bernoulli, and queue it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from budgetlab.assembling import assemble
from budgetlab.design.problem import (
    OPTIMISED_METHODS,
    Settings,
    Totals,
    bernoulli,
    inverse_sum,
    objective_weight,
)
from budgetlab.errors import BudgetlabError
from budgetlab.execution.solver import market_totals
from budgetlab.execution.work import Work
from budgetlab.formatting import counted
from budgetlab.market import Floats, over_limits, spend_limit
from budgetlab.results.design import Design
from budgetlab.store.parts import Part
from budgetlab.store.records import new_key
from budgetlab.store.records.design import StoredDesign
from budgetlab.store.records.market import StoredMarket


@dataclass(frozen=True)
class Solved:
    probability: Callable[[Part], Floats]
    prices: Floats | None = None
    gap: float | None = None
    seconds: float = 0.0
    solver: str | None = None
    expected_items: int | None = None


class _Sums(NamedTuple):
    objective: float
    variance: float
    bernoulli_variance: float
    utility: float
    unreachable: int
    undrawn: int  # reachable candidates on which the policies differ, yet x = 0
    usage: Floats
    most_usage: Floats


def charging(work: Work, exposure: float | None) -> Work:
    """`Work.under`, for a design that is not stored yet."""
    return replace(work, parts=[replace(part, exposure=exposure) for part in work.parts])


def _keep(settings: Settings, mean_cost: float, key: int, solved: Solved, part: Part) -> _Sums:
    market, x = part.market(), solved.probability(part)
    part.keep(
        "design_cells",
        key,
        pa.table({"position": np.arange(len(x), dtype=np.int32), "probability": x}),
    )
    weight = objective_weight(market, replace(settings, method="optimal"), mean_cost)
    return _Sums(
        inverse_sum(objective_weight(market, settings, mean_cost), x),
        inverse_sum(weight, x),
        inverse_sum(weight, bernoulli(market, settings.share)),
        float(market.mean @ x),
        int(np.count_nonzero(~market.reachable & (market.control + market.treatment > 0))),
        int(np.count_nonzero(market.reachable & (market.difference != 0) & (x == 0))),
        market.usage(x),
        market.usage((x > 0).astype(np.float64)),
    )


def _warnings(sums: _Sums, totals: Totals, limits: Floats, settings: Settings) -> Iterator[str]:
    if sums.unreachable:
        yield (
            f"{counted(sums.unreachable, 'candidate')} unreachable: each costs more than its "
            "buyer's whole budget, so it is never drawn and its effect cannot be observed."
        )
    if sums.undrawn:
        yield (
            f"{counted(sums.undrawn, 'candidate')} on which the policies differ will never be "
            "drawn."
        )
    if settings.method == "optimal" and (short := int(totals.overspent(limits).sum())):
        yield (
            f"A policy overspends {counted(short, 'buyer')}, so their floors were scaled down to "
            "fit."
        )
    if broken := int(totals.base_overspent(limits).sum()):
        yield (
            f"Control itself overspends {counted(broken, 'buyer')} so far that "
            f"{100 * settings.kept:g}% of what it does leaves no room. Their items keep less than "
            "the exposure promises."
        )
    if over := int(over_limits(sums.usage, limits).sum()):
        yield (
            f"This method expects to pass the limit of {counted(over, 'buyer')}; the throttle will "
            "hold them to it."
        )


def design_result(market: StoredMarket, design: StoredDesign) -> Design:
    return assemble(Design, market, design)


def keep_design(
    work: Work, name: str, settings: Settings, solved: Solved, totals: Totals | None = None
) -> tuple[Design, StoredDesign]:
    """`work` must charge what the design does: see `charging`."""
    totals = totals or market_totals(work, settings)
    catalog, limits, key = work.catalog, work.limits, new_key()
    sums = work.total(partial(_keep, settings, totals.mean_cost, key, solved), "Storing the design")
    feasible = (
        settings.method not in OPTIMISED_METHODS
        or not over_limits(sums.usage, spend_limit(limits)).any()
    )
    if not (feasible and math.isfinite(sums.objective + sums.variance + sums.usage.sum())):
        raise BudgetlabError(
            "The solver's design is not feasible. Nothing was stored.\n"
            "Look for extreme values of cost, mean and sd, or try the other --solver."
        )
    binds = ((sums.usage >= limits * (1 - 1e-5)) & (sums.most_usage > 0)).any(axis=1)
    buyers: dict[str, object] = {"buyer_key": np.arange(len(limits), dtype=np.int32)}
    buyers |= {"expected_spend": sums.usage[:, 0], "expected_items": sums.usage[:, 1]}
    if solved.prices is not None:
        buyers |= {"price": solved.prices[:, 0], "item_price": solved.prices[:, 1]}
        binds |= (solved.prices > 0).any(axis=1) & (solved.solver == "dual")
    scale = catalog.market.predicted and sums.bernoulli_variance > 0
    design = StoredDesign(
        design_key=key,
        market_key=catalog.key,
        number=1 + max((design.number for design in catalog.designs), default=0),
        design=name,
        **asdict(settings),
        solver=solved.solver,
        expected_items=solved.expected_items,
        objective=sums.objective,
        gap=solved.gap,
        solve_seconds=solved.seconds,
        predicted_std_error=math.sqrt(sums.variance) if scale else None,
        bernoulli_std_error=math.sqrt(sums.bernoulli_variance) if scale else None,
        std_error_ratio=math.sqrt(sums.variance / sums.bernoulli_variance)
        if sums.bernoulli_variance
        else None,
        expected_spend=float(sums.usage[:, 0].sum()),
        expected_utility=sums.utility if catalog.market.has_mean else None,
        binding_budgets=int(binds.sum()),
        buyers_at_risk=int(over_limits(sums.most_usage, limits).sum()),
        unreachable_candidates=sums.unreachable,
    )
    work.changes.insert("designs", [design])
    work.changes.insert("design_buyers", pa.table(buyers | {"binds": binds}), design_key=key)
    warnings = tuple(_warnings(sums, totals, limits, settings))
    return replace(design_result(catalog.market, design), warnings=warnings), design
