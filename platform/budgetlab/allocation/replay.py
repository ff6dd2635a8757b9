"""Turn scores into a policy, by serving the items in arrival order."""

import numpy as np

from budgetlab.compiled import kernel
from budgetlab.market import Floats, Indices, Ints


@kernel
def replay(item_start: Ints, buyer: Indices, cost: Floats, score: Floats, limits: Floats) -> Floats:
    """Give each item to its best buyer that can still pay, if that one's score is positive.

    Ties go to the first candidate, which has the smallest buyer_id. `limits` allows for rounding.
    """
    shares, used = np.zeros(len(cost)), np.zeros((len(limits), 2))
    for item in range(len(item_start) - 1):
        best, best_score = -1, 0.0
        for e in range(item_start[item], item_start[item + 1]):
            j = buyer[e]
            fits = used[j, 0] + cost[e] <= limits[j, 0] and used[j, 1] + 1 <= limits[j, 1]
            if fits and score[e] > best_score:
                best, best_score = e, score[e]
        if best >= 0:
            shares[best] = 1.0
            used[buyer[best], 0] += cost[best]
            used[buyer[best], 1] += 1
    return shares
