"""Pacing: the factor by which a buyer's scores become its bids.

A rule is one function, called from `after_payment` or `after_slot`, and a name in names.PACINGS.
"""

import math

from budgetlab.compiled import inlined
from budgetlab.names import PACINGS

MSVV, ADAPTIVE = PACINGS.index("msvv"), PACINGS.index("adaptive")
_STEP, _DEEPEST_CUT = 0.2, -2.0


@inlined
def msvv(left: float, budget: float) -> float:
    """Mehta, Saberi, Vazirani and Vazirani (2007). A buyer with no budget has all of it left."""
    return 1.0 - math.exp(-1.0 if left == budget else -left / budget)


@inlined
def adaptive(factor: float, spent: float, target: float) -> float:
    """Lower after a slot that spent more than its target, and higher, up to 1, after less."""
    if target <= 0 or (factor == 1 and spent <= target):
        return factor
    return min(1.0, factor * math.exp(_STEP * max(_DEEPEST_CUT, 1.0 - spent / target)))


@inlined
def after_payment(pacing: int, factor: float, left: float, budget: float) -> float:
    """Also called when a period opens, with the whole budget left."""
    return msvv(left, budget) if pacing == MSVV else factor


@inlined
def after_slot(pacing: int, factor: float, spent: float, target: float) -> float:
    """`target` is an even share, over the remaining slots, of what was left at the slot's start."""
    return adaptive(factor, spent, target) if pacing == ADAPTIVE else factor
