"""The same problem through cvxpy: slower, and independent of the dual solver."""

import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse

from budgetlab.design.problem import Problem, Solution, inverse_sum
from budgetlab.errors import BudgetlabError
from budgetlab.market import Floats, Indices

_ACCEPTED_GAP = 1e-5


def _constraints(problem: Problem, item: Indices) -> tuple[sparse.csr_array, Floats]:
    """Usage per candidate and its limit: a row for each item, then each budget, then each cap."""
    candidates, items, buyers = len(item), len(problem.item_start) - 1, len(problem.limits)
    rows = np.concatenate([item, items + problem.buyer, items + buyers + problem.buyer])
    values = np.concatenate([np.ones(candidates), problem.cost, np.ones(candidates)])
    columns = np.tile(np.arange(candidates), 3)
    usage = sparse.csr_array((values, (rows, columns)), shape=(items + 2 * buyers, candidates))
    return usage, np.concatenate([problem.capacity, problem.limits.T.ravel()])


def _dual_bound(problem: Problem, usage: sparse.csr_array, limit: Floats, duals: Floats) -> float:
    """The Lagrangian's minimum over ℓ ≤ x ≤ 1: a lower bound on the optimum for any duals ≥ 0."""
    price = usage.T @ duals
    best = np.sqrt(problem.weight / np.maximum(price, np.maximum(problem.weight, 1e-300)))
    x = np.maximum(best, problem.lower)
    priced = duals > 0
    return inverse_sum(problem.weight, x) + float(price @ x - duals[priced] @ limit[priced])


def _within_limits(problem: Problem, usage: sparse.csr_array, room: Floats, x: Floats) -> Floats:
    """Remove the solver's own slight infeasibility by shrinking x − ℓ."""
    extra = np.maximum(x - problem.lower, 0.0)
    used = usage @ extra
    share = np.divide(room, used, out=np.ones_like(room), where=used > room)
    shrink = np.ones_like(x)
    rows, columns = usage.nonzero()
    np.minimum.at(shrink, columns, share[rows])
    return problem.lower + shrink * extra


def solve_conic(problem: Problem, solver: str = "CLARABEL") -> Solution:
    items, buyers = len(problem.item_start) - 1, len(problem.limits)
    item = np.repeat(np.arange(items, dtype=np.int32), np.diff(problem.item_start))
    free = problem.weight > 0
    if not free.any():
        return Solution(problem.lower, np.zeros((buyers, 2)), 0.0)
    usage, limit = _constraints(problem, item)
    limit = np.maximum(limit, usage @ problem.lower)
    available = limit - usage @ (problem.lower * ~free)
    # Interior-point methods want each variable, row and the objective near 1, and no idle rows.
    spare = np.maximum(limit - usage @ problem.lower, 0.0)
    most = (problem.lower + spare[item])[free]
    needed = (usage @ free.astype(float) >= available) & (available > 0)
    scaled = sparse.diags_array(1 / available[needed]) @ usage[needed][:, free] * most
    weight, lower = problem.weight[free] / most, problem.lower[free] / most
    unit = weight.mean()

    x = cp.Variable(int(free.sum()))
    limited = scaled @ x <= 1
    bounded = np.flatnonzero(lower > 0)
    floors = [x[bounded] >= lower[bounded]] if len(bounded) else []
    program = cp.Problem(cp.Minimize(weight / unit @ cp.inv_pos(x)), [limited, *floors])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Accuracy is judged below, by the gap.
            program.solve(solver=solver)
    except cp.SolverError as error:
        raise _failure(str(error)) from error
    if x.value is None:
        raise _failure(f"its status is {program.status}")

    found = problem.lower.copy()
    found[free] = x.value * most
    found = _within_limits(problem, usage, spare, found)
    duals = np.zeros(len(limit))
    duals[needed] = np.maximum(limited.dual_value, 0.0) * unit / available[needed]
    objective = inverse_sum(problem.weight, found) if found[free].all() else np.inf
    gap = 1 - _dual_bound(problem, usage, limit, duals) / objective
    if not gap <= _ACCEPTED_GAP:
        raise _failure(f"its relative gap is {gap:.2g}")
    return Solution(found, duals[items:].reshape(2, buyers).T.copy(), max(gap, 0.0))


def _failure(reason: str) -> BudgetlabError:
    return BudgetlabError(
        f"cvxpy did not converge: {reason}. Nothing was stored.\nUse --solver dual."
    )
