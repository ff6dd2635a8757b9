"""What a replay is given, and what it gives: the traffic, an auction's rules, an allocation."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from budgetlab.market import Floats, Indices, Ints, Market, TwoPrices

SLOTS = 48  # in a period: adaptive pacing acts as each one ends
REPLICATES = 20  # replays on resampled traffic


@dataclass(frozen=True)
class Traffic:
    """Items in arrival order with their bidders, as in `Market`, and the budgets that they meet.

    Every period has the same buyers, so a candidate's `buyer` is period · buyers + its own number.
    """

    item_start: Ints  # (items + 1,)
    buyer: Indices  # (candidates,)
    budget: Floats  # (periods, buyers), as are the next two
    max_items: Floats
    idle: Ints  # how many periods with a budget but no traffic lie just before this one
    slot_end: Ints  # (periods, SLOTS): how many items have arrived when each slot ends

    @property
    def items(self) -> int:
        return len(self.item_start) - 1


def even_slots(items: int) -> Ints:
    """(1, SLOTS): without periods, item i is in slot ⌊SLOTS · i / items⌋."""
    ends: Ints = -(-np.arange(1, SLOTS + 1)[None, :] * items // SLOTS)
    return ends


def timed_slots(arrival: Ints, starts: Ints, ends: Ints) -> Ints:
    """(periods, SLOTS): slots that are equal in time. All three are in one whole unit of time."""
    elapsed = -(-np.arange(1, SLOTS + 1) * (ends - starts)[:, None] // SLOTS)
    slot_ends: Ints = starts[:, None] + elapsed
    return np.searchsorted(arrival, slot_ends)


@dataclass(frozen=True)
class Auction:
    """A policy's rules, with a value for each candidate. A bid is score · the pacing factor."""

    score: Floats
    price: Floats | Literal["first", "second"]
    weight: Floats | None = None  # a bid's rank is bid · weight
    reserve: Floats | None = None
    pacing: str = "none"


class Allocation(NamedTuple):
    """(candidates,): a policy's shares, and its prices, which are 0 where it has no share."""

    shares: Floats
    price: Floats


def lowest_price(control: Allocation, treatment: Allocation) -> Floats:
    """Among the policies that use each candidate, so that every mixture of them fits the budgets.

    A candidate that neither uses is never served, and gets 0.
    """
    both = (control.shares > 0) & (treatment.shares > 0)
    return np.where(
        both, np.minimum(control.price, treatment.price), control.price + treatment.price
    )


def two_price_market(
    traffic: Traffic,
    control: Allocation,
    treatment: Allocation,
    mean: Floats | None,
    sd: Floats | None,
) -> Market:
    """The ordinary market whose policies are two replays."""
    cost = lowest_price(control, treatment)
    return Market(
        traffic.item_start,
        traffic.buyer,
        cost,
        control.shares,
        treatment.shares,
        np.ones(len(cost)) if mean is None else mean,
        np.zeros(len(cost)) if sd is None else sd,
        traffic.budget.ravel(),
        traffic.max_items.ravel(),
        has_mean=mean is not None,
        prices=TwoPrices(control.price, treatment.price, cost),
    )
