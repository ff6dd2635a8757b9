"""The dual's Hessian between different buyers, who meet in items that are given out in full."""

from dataclasses import dataclass

import numpy as np

from budgetlab.compiled import kernel
from budgetlab.market import Floats, Indices, Ints


@kernel
def find_links(
    items: Ints,
    item_start: Ints,
    buyer: Indices,
    cost: Floats,
    response: Floats,
    shared: Floats,
    slot: Indices,
) -> tuple[Ints, Indices, Floats, Floats]:
    """The full items in which two or more buyers with a slot respond to their prices."""
    starts = np.empty(len(items) + 1, np.int64)
    slots = np.empty(len(buyer), np.int32)
    costs, pulls = np.empty(len(buyer)), np.empty(len(buyer))
    starts[0] = links = 0
    for i in items:
        if shared[i] == 0:
            continue
        members = 0
        for e in range(item_start[i], item_start[i + 1]):
            members += (slot[buyer[e]] >= 0) & (response[e] > 0)
        if members < 2:
            continue
        used = starts[links]
        for e in range(item_start[i], item_start[i + 1]):
            if slot[buyer[e]] >= 0 and response[e] > 0:
                slots[used], costs[used] = slot[buyer[e]], cost[e]
                pulls[used] = response[e] * np.sqrt(shared[i])
                used += 1
        links += 1
        starts[links] = used
    used = starts[links]
    return starts[: links + 1], slots[:used], costs[:used], pulls[:used]


@kernel
def _multiply(starts: Ints, slots: Indices, costs: Floats, pulls: Floats, vector: Floats) -> Floats:
    product = np.zeros_like(vector)
    for link in range(len(starts) - 1):
        # Each member meets those before it, then those after: total − own would lose digits.
        earlier = later = 0.0
        for step in range(starts[link + 1] - starts[link]):
            e, f = np.uint64(starts[link] + step), np.uint64(starts[link + 1] - 1 - step)
            j, k = np.uint32(slots[e]), np.uint32(slots[f])
            product[j, 0] -= pulls[e] * earlier * costs[e]
            product[j, 1] -= pulls[e] * earlier
            product[k, 0] -= pulls[f] * later * costs[f]
            product[k, 1] -= pulls[f] * later
            earlier += pulls[e] * (vector[j, 0] * costs[e] + vector[j, 1])
            later += pulls[f] * (vector[k, 0] * costs[f] + vector[k, 1])
    return product


@dataclass(frozen=True)
class Coupling:
    """Multiplies a (slots, 2) vector by the negated Hessian, less each buyer's own block."""

    starts: Ints  # (links + 1,): a link is an item, and owns a range of the next three
    slots: Indices
    costs: Floats
    pulls: Floats

    def __call__(self, vector: Floats) -> Floats:
        return _multiply(self.starts, self.slots, self.costs, self.pulls, vector)
