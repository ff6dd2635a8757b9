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
)
from budgetlab.errors import BudgetlabError, require
from budgetlab.execution.solver import part_probability, solve_spread
from budgetlab.execution.work import Work, working
from budgetlab.formatting import quoted
from budgetlab.live.settings import Prices, forecast_for
from budgetlab.market import Floats
from budgetlab.recording.designs import Solved, keep_design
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


def _solve(work: Work, options: DesignOptions) -> Solved:
    settings, solver, started = options.settings, options.solver, time.perf_counter()
    if work.in_parts and solver == "dual" and settings.method not in ONLINE_METHODS:
        if settings.method not in OPTIMISED_METHODS:
            return Solved(partial(_by_formula, settings))
        found = solve_spread(work, settings)
        seconds = time.perf_counter() - started
        return Solved(partial(part_probability, found), found.prices, found.gap, seconds)
    market = work.whole_market(
        "The solver cvxpy" if solver == "cvxpy" else f"The method {settings.method}"
    )
    prices = options.prices
    forecast = forecast_for(work.buyers["buyer_id"].to_pylist(), prices) if prices else None
    started = time.perf_counter()
    solution = (
        solve_paced(market, settings, forecast, options.expected_items)
        if settings.method == "paced"
        else solve(market, settings, solver)
    )
    return Solved(
        lambda _: solution.probability, solution.prices, solution.gap, time.perf_counter() - started
    )


def _make_room(work: Work, name: str) -> None:
    for run in (run for run in work.catalog.runs if run.design == name):
        raise BudgetlabError(
            f"The run {quoted(run.run)} uses the design {quoted(name)}, so it cannot "
            "change. Nothing was stored.\nGive the new design another --name."
        )
    earlier = [each.design_key for each in work.catalog.designs if each.design == name]
    work.changes.delete("design_key", earlier)


def design(target: Target, options: DesignOptions) -> Design:
    optimised = options.settings.method in OPTIMISED_METHODS
    with working(target) as work:
        _make_room(work, options.name)
        solved = replace(
            _solve(work, options),
            solver=options.solver if optimised else None,
            expected_items=options.expected_items,
        )
        result, _ = keep_design(work, options.name, options.settings, solved)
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
    rows = catalog.table("design/prices", design=chosen.design_key).to_pylist()
    return {row["buyer_id"]: (row["price"], row["item_price"]) for row in rows}
