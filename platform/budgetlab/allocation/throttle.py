"""Drop drawn candidates so that no buyer passes its budget or its cap on items.

Arrays have an entry for each candidate, in arrival order; `limits` is `Market.limits`.
"""

import numpy as np

from budgetlab.compiled import kernel
from budgetlab.errors import UsageError, require, require_choice
from budgetlab.market import ROUNDING, Flags, Floats, Indices, over_limits, spend_limit
from budgetlab.names import THROTTLES


def throttle(
    rule: str, buyer: Indices, cost: Floats, limits: Floats, order: Floats | None = None
) -> Flags:
    """Which of the drawn candidates are kept. The random rule takes them by ascending `order`."""
    require_choice("throttle", rule, THROTTLES)
    drawn = np.ones(len(buyer), np.bool_)
    if rule != "random":
        return fitting(rule, buyer, cost, drawn, limits)
    if order is None or len(order) != len(buyer):
        raise UsageError("The random throttle needs an order key for each drawn candidate.")
    require_aligned(buyer, limits, cost)
    # Only a buyer that passes a limit loses anything; the margin is for sums in another order.
    over = can_overspend(buyer, cost, np.ones(len(buyer)), limits * (1 - ROUNDING / 2))
    rows = np.flatnonzero(over[buyer])
    rows, kept = rows[np.argsort(order[rows], kind="stable")], drawn.copy()
    kept[rows] = fitting("sequential", buyer[rows], cost[rows], drawn[rows], limits)
    return kept


def fitting(rule: str, buyer: Indices, cost: Floats, drawn: Flags, limits: Floats) -> Flags:
    """Whether each candidate, drawn or not, would be kept if drawn, given the draws before it."""
    require_choice("arrival-order throttle", rule, ("sequential", "skip"))
    require_aligned(buyer, limits, cost, drawn)
    fits = np.empty(len(buyer), np.bool_)
    _scan(buyer, cost, drawn, spend_limit(limits), rule == "sequential", fits)
    return fits


def can_overspend(buyer: Indices, cost: Floats, probability: Floats, limits: Floats) -> Flags:
    """(buyers,): whether any draw at all needs throttling."""
    possible = probability > 0
    most = [np.bincount(buyer, use, len(limits)) for use in (cost * possible, possible)]
    return over_limits(np.column_stack(most), limits)


def require_aligned(buyer: Indices, limits: Floats, *columns: Floats | Flags) -> None:
    """Kernels do not check their indices, so check before calling one."""
    require(
        all(len(column) == len(buyer) for column in columns)
        and (len(buyer) == 0 or 0 <= buyer.min() <= buyer.max() < len(limits)),
        "Give one value in each array for each candidate, and limits for each of their buyers.",
    )


@kernel
def _scan(
    buyer: Indices, cost: Floats, drawn: Flags, limits: Floats, stops: bool, fits: Flags
) -> None:
    used = np.zeros((len(limits), 2))
    for candidate in range(len(buyer)):
        j = buyer[candidate]
        spend, count = used[j, 0] + cost[candidate], used[j, 1] + 1
        fits[candidate] = spend <= limits[j, 0] and count <= limits[j, 1]
        # A dropped candidate that still counts leaves no room for any later one.
        if drawn[candidate] and (fits[candidate] or stops):
            used[j, 0], used[j, 1] = spend, count
