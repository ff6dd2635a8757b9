"""Give each item to at most one of its candidates."""

import numpy as np

from budgetlab.compiled import kernel
from budgetlab.errors import require
from budgetlab.market import Flags, Floats, Ints


def draw(item_start: Ints, probability: Floats, uniforms: Floats) -> Flags:
    """Flag each item's first candidate whose running total of probability passes its uniform.

    item_start: (items + 1,); probability and the result: (candidates,); uniforms: (items,).
    """
    require(
        len(uniforms) == len(item_start) - 1 and item_start[-1] == len(probability),
        "A draw needs one uniform for each item and one probability for each candidate.",
    )
    drawn = np.zeros(len(probability), np.bool_)
    _draw(item_start, probability, uniforms, drawn)
    return drawn


@kernel
def _draw(item_start: Ints, probability: Floats, uniforms: Floats, drawn: Flags) -> None:
    for item in range(len(uniforms)):
        total = 0.0
        for candidate in range(item_start[item], item_start[item + 1]):
            total += probability[candidate]
            if total > uniforms[item]:
                drawn[candidate] = True
                break
