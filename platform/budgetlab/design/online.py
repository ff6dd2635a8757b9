"""The paper's Algorithm 1: solve again as each item arrives, and keep that item's row."""

import numpy as np

from budgetlab.design.dual import find_prices
from budgetlab.design.problem import Problem, Solution
from budgetlab.design.rows import Rows
from budgetlab.progress import tracked


def solve_online(problem: Problem) -> Solution:
    """Row i is the last row of the problem over items 1 to i, with limits i·b/m."""
    rows, starts = Rows(problem, items=0), problem.item_start
    items = len(starts) - 1
    probability, prices = np.zeros(len(problem.cost)), np.zeros_like(problem.limits)
    for i in tracked(range(items), "Solving item by item", items):
        rows.admit(1)
        found = find_prices(rows, problem.limits * ((i + 1) / items), prices)
        prices, row = found.prices, slice(starts[i], starts[i + 1])
        probability[row] = rows.probability(found.shrink, row)
    return Solution(probability)
