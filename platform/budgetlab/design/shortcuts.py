"""What `rows.solve_row` does, several times faster, for items with one or two candidates.

Each kernel fills x, response (−∂x/∂price at fixed ν) and shared (1 / Σ response where the item is
given out in full) for the listed items, all of whose candidates have a > 0.
"""

import numpy as np

from budgetlab.compiled import inlined, kernel
from budgetlab.market import Floats, Ints

ROW_TOLERANCE = 1e-13
MAX_ROW_STEPS = 100


@inlined
def _response(x: float, root: float, lower: float) -> float:
    return 0.5 * x * (x / root) ** 2 if x > lower else 0.0


@kernel
def solve_singles(
    items: Ints,
    item_start: Ints,
    capacity: Floats,
    root: Floats,
    lower: Floats,
    price: Floats,
    x: Floats,
    response: Floats,
) -> None:
    for i in items:
        e, total = np.uint64(item_start[np.uint64(i)]), capacity[np.uint64(i)]
        wanted = root[e] / np.sqrt(price[e])
        x[e] = max(lower[e], min(wanted, total))
        response[e] = _response(wanted, root[e], lower[e]) if wanted < total else 0.0


@kernel
def _split(ratio: Floats, premium: Floats) -> tuple[Floats, Floats]:
    """Shares y and z of a full item, for its cheaper and its dearer candidate, ignoring ℓ.

    In units of the cheaper one's a, equal ν means z = ratio·y / √(1 + premium·y²). As y + z is
    concave in y, Newton's method climbs to y + z = 1 from below. The inner loop vectorises.
    """
    y, z = np.empty(len(ratio)), np.empty(len(ratio))
    for k in range(len(y)):
        y[k] = max(1 / (1 + ratio[k]), 1 - ratio[k] / np.sqrt(premium[k]))
    for _ in range(MAX_ROW_STEPS):
        unsettled = 0
        for k in range(len(y)):
            inverse = 1 / np.sqrt(1 + premium[k] * y[k] * y[k])
            z[k] = ratio[k] * y[k] * inverse
            missing = 1 - y[k] - z[k]
            step = missing / (1 + ratio[k] * inverse * inverse * inverse)
            y[k] += step if missing > ROW_TOLERANCE else 0.0
            unsettled += missing > ROW_TOLERANCE
        if unsettled == 0:
            break
    return y, z


@kernel
def solve_pairs(
    items: Ints,
    item_start: Ints,
    capacity: Floats,
    root: Floats,
    lower: Floats,
    price: Floats,
    x: Floats,
    response: Floats,
    shared: Floats,
) -> None:
    full = np.empty((len(items), 3), np.uint64)  # the item, its cheaper and its dearer candidate
    ratio, premium = np.empty(len(items)), np.empty(len(items))
    count = 0
    for i in items:
        first, total = item_start[np.uint64(i)], capacity[np.uint64(i)]
        swap = price[np.uint64(first)] > price[np.uint64(first + 1)]
        e, f = np.uint64(first + swap), np.uint64(first + 1 - swap)
        if price[e] > 0:
            x[e] = max(lower[e], root[e] / np.sqrt(price[e]))
            x[f] = max(lower[f], root[f] / np.sqrt(price[f]))
            if x[e] + x[f] <= total:
                response[e] = _response(x[e], root[e], lower[e])
                response[f] = _response(x[f], root[f], lower[f])
                shared[i] = 0.0
                continue
        full[count, 0], full[count, 1], full[count, 2] = i, e, f
        inverse = 1 / root[e]
        ratio[count] = root[f] * inverse
        premium[count] = (price[f] - price[e]) * (total * inverse) ** 2
        count += 1

    y, z = _split(ratio[:count], premium[:count])
    for k in range(count):
        i, e, f = full[k, 0], full[k, 1], full[k, 2]
        total = capacity[i]
        y[k], z[k] = total * y[k], total * z[k]
        x[e] = max(lower[e], min(y[k], total - lower[f]))
        x[f] = max(lower[f], min(z[k], total - lower[e]))
        if y[k] > lower[e] and z[k] > lower[f]:
            response[e], response[f] = _response(y[k], root[e], 0.0), _response(z[k], root[f], 0.0)
            shared[i] = 1 / (response[e] + response[f])
        else:
            response[e] = response[f] = shared[i] = 0.0
