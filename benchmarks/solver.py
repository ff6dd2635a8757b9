"""The dual solver beside cvxpy, with the faster of Clarabel and ECOS."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product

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

Peer = tuple[str, str]  # a solver and a formulation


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


_FORMULATIONS = {"scaled": _scaled, "plain": _plain}
_PEERS = [*product(("CLARABEL", "ECOS"), _FORMULATIONS)]


def _peer_times(problem: Problem, peers: Iterable[Peer]) -> Iterator[tuple[float, Peer]]:
    """Of those that reach budgetlab's objective."""
    objective = inverse_sum(problem.weight, solve_dual(problem).probability)
    for solver, formulation in peers:
        with suppress(BudgetlabError, cp.SolverError, AssertionError):  # A failure is no peer.
            taken, found = best_time(partial(_FORMULATIONS[formulation], problem, solver), 1)
            require_same(objective, found, 1e-5, "the objective")
            yield taken, (solver, formulation)


def _fastest_peer(problem: Problem, smaller: Problem | None) -> tuple[float, Peer]:
    """All four take minutes on a large market, so they race on a smaller one of the same kind."""
    if smaller is None:
        return min(_peer_times(problem, _PEERS))
    ranked = [peer for _, peer in sorted(_peer_times(smaller, _PEERS))]
    return next(_peer_times(problem, dict.fromkeys([*ranked, *_PEERS])))


def _rows(name: str, market: Market, smaller: Market | None, target: float) -> Iterator[Row]:
    for method in ("optimal", "paper"):
        problem = build_problem(market, Settings(method))
        seconds, solution = best_time(partial(solve_dual, problem), 7)
        taken, peer = _fastest_peer(problem, smaller and build_problem(smaller, Settings(method)))
        assert solution.prices is not None
        binding = np.count_nonzero(solution.prices[:, 0])
        note = f"{binding:,} of {market.buyers:,} budgets bind; {', '.join(peer)}"
        yield Row(f"`{method}`, {name}", seconds, taken, "s", target, note=note)


def table() -> Iterator[object]:
    yield HEADER
    recipes = [Recipe(14_000, 6000, spread=spread, predictable=1) for spread in (0.25, 1.5)]
    for recipe in (*recipes, Recipe(100_000, 1000, predictable=1)):
        name = f"{recipe.items:,} × {recipe.buyers:,}, spread {recipe.spread}"
        fifth = replace(recipe, items=recipe.items // 5, buyers=recipe.buyers // 5)
        yield from _rows(name, generate_market(recipe, 0)[0], generate_market(fifth, 0)[0], 300)
    for name in ("adx", "ipinyou"):
        if case := real(name):
            yield from _rows(f"`{name}`", case[0], None, 60)
