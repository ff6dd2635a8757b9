"""One entry to the designs that are computed from a whole market."""

from budgetlab.design.dual import solve_dual
from budgetlab.design.online import solve_online
from budgetlab.design.paced import solve_paced
from budgetlab.design.problem import (
    OPTIMISED_METHODS,
    Settings,
    Solution,
    bernoulli,
    build_problem,
    closed_form,
)
from budgetlab.errors import require, require_choice
from budgetlab.market import Market
from budgetlab.names import SOLVERS


def check_solver(method: str, solver: str) -> None:
    """Refuse a solver that `method` cannot use."""
    require_choice("solver", solver, SOLVERS)
    require(
        solver == "dual" or method in OPTIMISED_METHODS,
        f"--solver {solver} does not apply to the method {method}. "
        f"Leave it out, or choose a method from: {', '.join(OPTIMISED_METHODS)}.",
    )


def solve(market: Market, settings: Settings, solver: str = "dual") -> Solution:
    """The design that `settings` names. Only an optimised one has prices and a gap."""
    check_solver(settings.method, solver)
    if settings.method == "paced":
        return solve_paced(market, settings)
    if settings.method == "bernoulli":
        return Solution(bernoulli(market, settings.bernoulli_share))
    if settings.method == "closed-form":
        return Solution(closed_form(market))
    problem = build_problem(market, settings)
    if settings.method == "online":
        return solve_online(problem)
    if solver == "cvxpy":
        from budgetlab.design.conic import solve_conic  # Importing cvxpy takes a second.

        return solve_conic(problem)
    return solve_dual(problem)
