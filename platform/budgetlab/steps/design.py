"""Solve a design and store it."""

import time
from dataclasses import dataclass, replace
from functools import partial

from budgetlab.design.methods import check_solver, solve
from budgetlab.design.paced import solve_paced
from budgetlab.design.problem import (
    ONLINE_METHODS,
    OPTIMISED_METHODS,
    Settings,
    Totals,
)
from budgetlab.errors import BudgetlabError, require
from budgetlab.execution.solver import market_totals, solve_parts
from budgetlab.execution.work import Work, working
from budgetlab.formatting import quoted
from budgetlab.live.settings import Prices, forecast_for
from budgetlab.market import Floats
from budgetlab.recording.designs import Solved, charging, keep_design
from budgetlab.results.design import Design
from budgetlab.store.catalog import require_name
from budgetlab.store.parts import Part
from budgetlab.store.target import Target


@dataclass(frozen=True, kw_only=True)
class DesignOptions:
    settings: Settings
    name: str
    solver: str
    prices: Prices | None
    expected_items: int | None

    def __post_init__(self) -> None:
        method, expected = self.settings.method, self.expected_items
        check_solver(method, self.solver)
        require_name("design", self.name)
        require(
            method == "paced" or (self.prices is None and expected is None),
            "Prices and expected items apply only to the method paced.",
        )
        require(
            method == "bernoulli" or self.settings.treatment_share == 0.5,
            "The treatment share applies only to the method bernoulli.",
        )
        require(expected is None or 1 <= expected < 2**53, "Expected items must be at least 1.")


def _by_formula(settings: Settings, part: Part) -> Floats:
    return solve(part.market(), settings).probability


def _solve_whole(work: Work, options: DesignOptions) -> Solved:
    """What takes the items in order, or all at once."""
    settings, solver = options.settings, options.solver
    market = work.whole_market(
        "The solver cvxpy" if solver == "cvxpy" else f"The method {settings.method}"
    )
    if settings.method == "paced":
        prices = options.prices
        forecast = forecast_for(work.buyers["buyer_id"].to_pylist(), prices) if prices else None
        solution = solve_paced(market, settings, forecast, options.expected_items)
    else:
        solution = solve(market, settings, solver)
    return Solved(lambda _: solution.probability, solution.prices, solution.gap)


def _solve(work: Work, options: DesignOptions, totals: Totals) -> Solved:
    settings = options.settings
    if options.solver == "cvxpy" or settings.method in ONLINE_METHODS:
        return _solve_whole(work, options)
    if settings.method not in OPTIMISED_METHODS:
        return Solved(partial(_by_formula, settings))
    found, probability = solve_parts(work, settings, totals)
    return Solved(probability, found.prices, found.gap)


def _make_room(work: Work, name: str) -> None:
    for run in (run for run in work.catalog.runs if run.design == name):
        raise BudgetlabError(
            f"The run {quoted(run.run)} uses the design {quoted(name)}, so it cannot "
            "change. Nothing was stored.\nGive the new design another --name."
        )
    earlier = [each.design_key for each in work.catalog.designs if each.design == name]
    work.changes.delete("design_key", earlier)


def design(target: Target, options: DesignOptions) -> Design:
    settings = options.settings
    with working(target) as listed:
        work = charging(listed, settings.exposure)
        _make_room(work, options.name)
        totals, started = market_totals(work, settings), time.perf_counter()
        solved = replace(
            _solve(work, options, totals),
            seconds=time.perf_counter() - started,
            solver=options.solver if settings.method in OPTIMISED_METHODS else None,
            expected_items=options.expected_items,
        )
        result, _ = keep_design(work, options.name, settings, solved, totals)
        work.commit()
    return result


def prices(target: Target, name: str | None) -> dict[str, tuple[float, float]]:
    """Only `optimal` has prices in the units of the objective that `paced` follows."""
    catalog = target.open()
    optimal = [each for each in catalog.designs if each.method == "optimal"]
    chosen = optimal[-1] if optimal and name is None else catalog.design(name)
    if chosen.method != "optimal":
        raise BudgetlabError(
            f"The design {quoted(chosen.design)} has no prices to start from.\n"
            "Solve that experiment with --method optimal."
        )
    if not catalog.market.has_mean and chosen.mean_cost is None:
        raise BudgetlabError(
            f"The design {quoted(chosen.design)} is from before cost became the scale of a market "
            "without predictions, so its prices would mislead.\n"
            "Solve that experiment again with `budgetlab design`, under a new --name."
        )
    rows = catalog.table("design/prices", design=chosen.design_key).to_pylist()
    return {row["buyer_id"]: (row["price"], row["item_price"]) for row in rows}
