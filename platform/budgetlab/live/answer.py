"""What the allocator answers for one item."""

from typing import NamedTuple

from budgetlab.live.memory import Answers
from budgetlab.live.records import Decided


class _Five(NamedTuple):
    item_id: str
    buyer_id: str | None  # None: serve nobody
    probability: float | None  # of drawing the candidate that was drawn, if one was
    throttled: bool  # A buyer was drawn, but could no longer pay.
    unknown_buyers: tuple[str, ...]  # These have no budget here, and so had no chance.


class Decision(_Five):
    """It unpacks into five values. The others are attributes only."""

    cost: float | None = None  # what to charge the buyer, if there is one
    period: str | None = None  # in which the item was decided
    two_prices: bool = False  # whether its candidates came with a price for each policy


def answer(decided: Decided, answers: Answers, exposure: float | None) -> Decision:
    item_id, _, drawn, served, candidates, chances = decided
    unknown: tuple[str, ...] = ()
    two_prices = False
    for candidate in candidates:
        if candidate.buyer_id not in answers.buyers:
            unknown += (candidate.buyer_id,)
        if candidate.control_cost is not None or candidate.treatment_cost is not None:
            two_prices = True
    buyer = probability = cost = None
    if drawn is not None:
        probability = chances[drawn]
        if served:
            buyer, cost = candidates[drawn].buyer_id, candidates[drawn].charge(exposure)
    five = (item_id, buyer, probability, drawn is not None and not served, unknown)
    decision = tuple.__new__(Decision, five)  # which spares a call on the serving path
    decision.__dict__ = {"cost": cost, "period": answers.name, "two_prices": two_prices}
    return decision
