"""Solve a design, judge it against Bernoulli, and store it."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from budgetlab.design.methods import solve
from budgetlab.design.paced import solve_paced
from budgetlab.design.problem import (
    ONLINE_METHODS,
    OPTIMISED_METHODS,
    Settings,
    bernoulli,
    inverse_sum,
    objective_weight,
)
from budgetlab.errors import BudgetlabError
from budgetlab.experiment.reading import design_result
from budgetlab.experiment.spread_solver import part_probability, solve_spread
from budgetlab.experiment.work import Work
from budgetlab.formatting import counted, quoted
from budgetlab.live.settings import Prices, forecast_for
from budgetlab.market import Floats, over_limits, spend_limit
from budgetlab.results.preparation import Design
from budgetlab.store.catalog import new_key, stamp
from budgetlab.store.parts import Part
from budgetlab.store.queries import Row


@dataclass(frozen=True)
class Solved:
    probability: Callable[[Part], Floats]
    prices: Floats | None = None
    gap: float | None = None
    seconds: float = 0.0


class _Sums(NamedTuple):
    objective: float
    variance: float
    bernoulli_variance: float
    utility: float
    unreachable: int
    undrawn: int  # reachable candidates on which the policies differ, yet x = 0
    usage: Floats
    even_usage: Floats
    most_usage: Floats


def _keep(limits: Floats, settings: Settings, key: int, solved: Solved, part: Part) -> _Sums:
    market, x = part.market(limits), solved.probability(part)
    part.keep(
        "design_cells",
        key,
        pa.table({"position": np.arange(len(x), dtype=np.int32), "probability": x}),
    )
    weight, even = objective_weight(market, replace(settings, method="optimal")), bernoulli(market)
    return _Sums(
        inverse_sum(objective_weight(market, settings), x),
        inverse_sum(weight, x),
        inverse_sum(weight, even),
        float(market.mean @ x),
        int(np.count_nonzero(~market.reachable & (market.control + market.treatment > 0))),
        int(np.count_nonzero(market.reachable & (market.difference != 0) & (x == 0))),
        market.usage(x),
        market.usage(even),
        market.usage((x > 0).astype(np.float64)),
    )


def _warnings(sums: _Sums, limits: Floats, settings: Settings) -> Iterator[str]:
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
    if settings.method == "optimal" and (short := int(over_limits(sums.even_usage, limits).sum())):
        yield (
            f"A policy overspends {counted(short, 'buyer')}, so their floors were scaled down to "
            "fit."
        )
    if over := int(over_limits(sums.usage, limits).sum()):
        yield (
            f"This method expects to pass the limit of {counted(over, 'buyer')}; the throttle will "
            "hold them to it."
        )


def keep_design(
    work: Work, name: str, settings: Settings, solved: Solved, extra: Row
) -> tuple[Design, Row]:
    catalog, limits, key = work.catalog, work.limits, new_key()
    sums = work.total(partial(_keep, limits, settings, key, solved), "Storing the design")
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
    buyers: Row = {"buyer_key": np.arange(len(limits), dtype=np.int32)}
    buyers |= {"expected_spend": sums.usage[:, 0], "expected_items": sums.usage[:, 1]}
    if solved.prices is not None:
        buyers |= {"price": solved.prices[:, 0], "item_price": solved.prices[:, 1]}
        binds |= (solved.prices > 0).any(axis=1) & (extra["solver"] == "dual")
    scale = catalog.predicted and sums.bernoulli_variance > 0
    row = asdict(settings) | stamp() | extra
    row |= {
        "design_key": key,
        "market_key": catalog.key,
        "number": 1 + max((design["number"] for design in catalog.designs), default=0),
        "design": name,
        "objective": sums.objective,
        "gap": solved.gap,
        "solve_seconds": solved.seconds,
        "predicted_std_error": math.sqrt(sums.variance) if scale else None,
        "bernoulli_std_error": math.sqrt(sums.bernoulli_variance) if scale else None,
        "std_error_ratio": math.sqrt(sums.variance / sums.bernoulli_variance)
        if sums.bernoulli_variance
        else None,
        "expected_spend": float(sums.usage[:, 0].sum()),
        "expected_utility": sums.utility if catalog.market["has_mean"] else None,
        "binding_budgets": int(binds.sum()),
        "buyers_at_risk": int(over_limits(sums.most_usage, limits).sum()),
        "unreachable_candidates": sums.unreachable,
    }
    work.changes.insert("designs", [row])
    work.changes.insert("design_buyers", pa.table(buyers | {"binds": binds}), design_key=key)
    return replace(
        design_result(catalog, row), warnings=tuple(_warnings(sums, limits, settings))
    ), row


def _by_formula(limits: Floats, settings: Settings, part: Part) -> Floats:
    return solve(part.market(limits), settings).probability


def _solve(
    work: Work, settings: Settings, solver: str, prices: Prices | None, expected: int | None
) -> Solved:
    started = time.perf_counter()
    if work.in_parts and solver == "dual" and settings.method not in ONLINE_METHODS:
        if settings.method not in OPTIMISED_METHODS:
            return Solved(partial(_by_formula, work.limits, settings))
        found = solve_spread(work, settings)
        return Solved(
            partial(part_probability, found), found.prices, found.gap, time.perf_counter() - started
        )
    market = work.whole_market(
        "The solver cvxpy" if solver == "cvxpy" else f"The method {settings.method}"
    )
    forecast = forecast_for(work.buyers["buyer_id"].to_pylist(), prices) if prices else None
    started = time.perf_counter()
    paced = settings.method == "paced"
    solution = (
        solve_paced(market, settings, forecast, expected)
        if paced
        else solve(market, settings, solver)
    )
    return Solved(
        lambda _: solution.probability, solution.prices, solution.gap, time.perf_counter() - started
    )


def make_design(
    work: Work,
    name: str,
    settings: Settings,
    solver: str,
    prices: Mapping[str, tuple[float, float]] | None,
    expected: int | None,
) -> Design:
    for earlier in (design for design in work.catalog.designs if design["design"] == name):
        for run in (run for run in work.catalog.runs if run["design_key"] == earlier["design_key"]):
            raise BudgetlabError(
                f"The run {quoted(run['run'])} uses the design {quoted(name)}, so it cannot "
                "change. Nothing was stored.\nGive the new design another --name."
            )
        work.changes.delete("design_key", [earlier["design_key"]])
    extra = {
        "solver": solver if settings.method in OPTIMISED_METHODS else None,
        "expected_items": expected,
    }
    design, _ = keep_design(
        work, name, settings, _solve(work, settings, solver, prices, expected), extra
    )
    work.commit()
    return design
