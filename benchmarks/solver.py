"""The dual solver beside cvxpy, with the faster of Clarabel and ECOS."""

from collections.abc import Iterator
from contextlib import suppress

import cvxpy as cp
import numpy as np
from scipy import sparse

from benchmarks.harness import HEADER, Row, best_time, require_same
from benchmarks.markets import real
from budgetlab.design.conic import solve_conic
from budgetlab.design.dual import solve_dual
from budgetlab.design.problem import Problem, Settings, build_problem, inverse_sum
from budgetlab.errors import BudgetlabError
from budgetlab.market import Market
from budgetlab.simulation.generator import Recipe, generate_market


def _plain(problem: Problem, solver: str) -> float:
    """The sparse formulation with no scaling of rows, which is the faster on some markets."""
    free = problem.weight > 0
    items = np.repeat(np.arange(len(problem.item_start) - 1), np.diff(problem.item_start))
    x, constraints = cp.Variable(int(free.sum())), []
    for group, use, limit in (
        (items, np.ones(len(free)), 1.0),
        (problem.buyer, problem.cost, problem.limits[:, 0]),
    ):
        size = len(limit) if np.ndim(limit) else items[-1] + 1
        usage = sparse.csr_array((use, (group, np.arange(len(free)))), shape=(size, len(free)))
        used = usage[:, free].sum(axis=1) > 0
        constraints.append(
            usage[used][:, free] @ x <= (limit - usage @ (problem.lower * ~free))[used]
        )
    constraints += [x >= problem.lower[free]] if problem.lower.any() else []
    unit = problem.weight[free].mean()
    objective = cp.Minimize(problem.weight[free] / unit @ cp.inv_pos(x))
    return float(cp.Problem(objective, constraints).solve(solver=solver) * unit)


def _scaled(problem: Problem, solver: str) -> float:
    return inverse_sum(problem.weight, solve_conic(problem, solver).probability)


def _row(name: str, market: Market, method: str, target: float) -> Row:
    problem = build_problem(market, Settings(method))
    seconds, solution = best_time(lambda: solve_dual(problem), 7)
    objective, peers = inverse_sum(problem.weight, solution.probability), {}
    for solver in ("CLARABEL", "ECOS"):
        for formulation in (_scaled, _plain):
            with suppress(BudgetlabError, cp.SolverError, AssertionError):  # A failure is no peer.
                taken, found = best_time(lambda: formulation(problem, solver), 1)  # noqa: B023
                require_same(objective, found, 1e-5, name)
                peers[solver] = min(taken, peers.get(solver, np.inf))
    assert solution.prices is not None
    times = ", ".join(f"{solver} {taken:.3g} s" for solver, taken in peers.items())
    note = f"{np.count_nonzero(solution.prices[:, 0]):,} of {market.buyers:,} budgets bind; {times}"
    return Row(f"`{method}`, {name}", seconds, min(peers.values()), "s", target, note=note)


def table() -> Iterator[object]:
    yield HEADER
    recipes = [Recipe(14_000, 6000, spread=spread, predictable=1) for spread in (0.25, 1.5)]
    cases = [
        (f"{r.items:,} × {r.buyers:,}, spread {r.spread}", generate_market(r, 0), 300)
        for r in (*recipes, Recipe(100_000, 1000, predictable=1))
    ]
    for name, case, target in (
        *cases,
        *((f"`{name}`", real(name), 60) for name in ("adx", "ipinyou")),
    ):
        for method in ("optimal", "paper") if case else ():
            yield _row(name, case[0], method, target)
