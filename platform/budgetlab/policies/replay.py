"""Run auctions over the traffic in arrival order, in one compiled pass.

A pass takes *turns*: the items that it meets, each with the arm whose rules decide it. All items
under one arm make a policy's own replay; repeated items make resampled traffic; and two arms that
spend from one ledger make an ordinary A/B test.
"""

import math
from typing import NamedTuple

import numpy as np

from budgetlab.compiled import inlined, kernel
from budgetlab.market import ROUNDING, Flags, Floats, Indices, Ints
from budgetlab.names import PACINGS
from budgetlab.policies.pacing import after_payment, after_slot
from budgetlab.policies.rules import SLOTS, Allocation, Auction, Traffic

UNSOLD = -1
_GIVEN, _FIRST, _SECOND = range(3)
_MOST_IDLE = 80  # periods, which raise a factor from the smallest double to 1
_DIGITS, _LAST_BITS = 12, 1e-15  # of a balance that is kept as a decimal, and its rounding error


class Sales(NamedTuple):
    """(turns,)"""

    winner: Indices  # a candidate, or UNSOLD
    price: Floats


class _Rules(NamedTuple):
    """An `Auction` in one type for the compiler: what it lacks is an empty array."""

    score: Floats
    weight: Floats
    reserve: Floats
    price: Floats
    pricing: int


class _Ledger(NamedTuple):
    """(buyers,), in the period at hand."""

    budget: Floats
    left: Floats
    scale: Floats  # the power of ten that gives the budget _DIGITS whole digits
    payable: Floats  # `left` with room for rounding; −1 once the buyer may take no more items
    room: Floats  # for more items
    slot_opening: Floats  # `left` when the slot began
    slot_spend: Floats
    factor: Floats  # (arms, buyers): each arm's pacing reads the one ledger
    pacing: Ints  # (arms,)


@inlined
def _settle(ledger: _Ledger, j: int) -> None:
    """Bring up to date what follows from a buyer's balance."""
    left, budget = ledger.left[j], ledger.budget[j]
    ledger.payable[j] = left + budget * ROUNDING if ledger.room[j] >= 1 else -1.0
    for arm in range(len(ledger.pacing)):
        ledger.factor[arm, j] = after_payment(
            ledger.pacing[arm], ledger.factor[arm, j], left, budget
        )


@inlined
def _after_paying(left: float, price: float, scale: float) -> float:
    """1 − 0.7 − 0.1 is 0.2, and not a hair more or less.

    A second-price bid is cut to the balance, so a hair would win items for nothing, break a tie or
    miss a reserve, and a market in dollars would differ from the same one in cents.
    """
    rest = left - price
    decimal = float(np.rint(rest * scale)) / scale
    return decimal if abs(decimal - rest) <= _LAST_BITS * left else rest


@kernel
def _open_period(ledger: _Ledger, budget: Floats, max_items: Floats, idle: Ints) -> None:
    for j in range(len(budget)):
        for arm in range(len(ledger.pacing)):
            for _ in range(SLOTS * min(idle[j], _MOST_IDLE)):
                ledger.factor[arm, j] = after_slot(
                    ledger.pacing[arm], ledger.factor[arm, j], 0.0, 1.0
                )
        ledger.budget[j] = ledger.left[j] = ledger.slot_opening[j] = budget[j]
        size = min(max(budget[j], 1.0), 10.0**_DIGITS)
        ledger.scale[j] = 10.0 ** (_DIGITS - math.ceil(math.log10(size)))
        ledger.room[j] = max_items[j]
        _settle(ledger, j)


@kernel
def _end_slot(ledger: _Ledger, slots_left: int) -> None:
    opening, spend = ledger.slot_opening, ledger.slot_spend
    for arm in range(len(ledger.pacing)):
        pacing, factor = ledger.pacing[arm], ledger.factor[arm]
        for j in range(len(spend)):
            factor[j] = after_slot(pacing, factor[j], spend[j], opening[j] / slots_left)
    for j in range(len(spend)):
        opening[j], spend[j] = ledger.left[j], 0.0


@kernel
def _sell(
    item_start: Ints,
    buyer: Indices,
    first_key: int,
    rules: _Rules,
    arm: int,
    ledger: _Ledger,
    items: Indices,
    turns: tuple[int, int],
    sales: Sales,
) -> None:
    """Auction the items of a range of turns. Ties go to the first candidate."""
    score, weight, reserve, given, pricing = rules
    left, payable, factor = ledger.left, ledger.payable, ledger.factor[arm]
    for turn in range(*turns):
        item = items[turn]
        best, best_rank, next_rank = np.int64(UNSOLD), 0.0, 0.0
        # Unsigned places and no jumps on the data: both matter at a few nanoseconds a bid.
        for e in range(np.uint64(item_start[item]), np.uint64(item_start[item + 1])):
            j = np.uint64(buyer[e] - first_key)
            bid = score[e] * factor[j]
            if pricing == _SECOND:
                bid, due = min(bid, left[j]), 0.0
            else:
                due = bid if pricing == _FIRST else given[e]
            takes_part = (bid > 0) & (due <= payable[j])
            if len(reserve):
                takes_part &= bid >= reserve[e]
            rank = bid * weight[e] if len(weight) else bid
            rank = rank if takes_part else 0.0
            next_rank = max(next_rank, min(rank, best_rank))
            best = np.int64(e) if rank > best_rank else best
            best_rank = max(best_rank, rank)
        price = 0.0
        if best != UNSOLD:
            winner = buyer[best] - first_key
            price = given[best] if pricing == _GIVEN else score[best] * factor[winner]
            if pricing == _SECOND:
                asked = next_rank / weight[best] if len(weight) else next_rank
                asked = max(asked, reserve[best]) if len(reserve) else asked
                price = min(asked, price, left[winner])  # Dividing may round past the bid.
            left[winner] = _after_paying(left[winner], price, ledger.scale[winner])
            ledger.slot_spend[winner] += price
            ledger.room[winner] -= 1
            _settle(ledger, winner)
        sales.winner[turn], sales.price[turn] = best, price


@kernel
def _run(
    item_start: Ints,
    buyer: Indices,
    limits: tuple[Floats, Floats, Ints],
    arms: tuple[_Rules, _Rules],
    ledger: _Ledger,
    items: Indices,
    second_arm: Flags,
    slot_end: Ints,
    sales: Sales,
) -> None:
    budget, max_items, idle = limits
    turn = 0
    for period in range(len(budget)):
        _open_period(ledger, budget[period], max_items[period], idle[period])
        first_key = period * budget.shape[1]
        for slot in range(SLOTS):
            while turn < slot_end[period, slot]:
                arm, end = 0, slot_end[period, slot]
                if len(second_arm):
                    arm, stop = int(second_arm[turn]), turn + 1
                    while stop < end and second_arm[stop] == second_arm[turn]:
                        stop += 1
                    end = stop
                _sell(
                    item_start, buyer, first_key, arms[arm], arm, ledger, items, (turn, end), sales
                )
                turn = end
            _end_slot(ledger, SLOTS - slot)


def plain_array(values: Floats | str | None) -> Floats:
    """Contiguous and writable, since any other kind of array would be compiled for again."""
    if not isinstance(values, np.ndarray):
        return np.empty(0)
    return np.require(values, np.float64, ["C", "W"])


def _rules(auction: Auction) -> _Rules:
    price = auction.price
    pricing = {"first": _FIRST, "second": _SECOND}[price] if isinstance(price, str) else _GIVEN
    arrays = (auction.score, auction.weight, auction.reserve, price)
    score, weight, reserve, given = map(plain_array, arrays)
    return _Rules(score, weight, reserve, given, pricing)


def sell(
    traffic: Traffic, items: Indices, *arms: Auction, second_arm: Flags | None = None
) -> Sales:
    """Auction `items`, which ascend, from full budgets. A repeated item keeps its own slot.

    With two arms, `second_arm` says for each turn which of them decides it.
    """
    buyers, rules = traffic.budget.shape[1], [_rules(auction) for auction in arms]
    budget, left, scale, payable, room, opening, spend = np.zeros((7, buyers))
    pacing = np.array([PACINGS.index(auction.pacing) for auction in arms])
    ledger = _Ledger(
        budget, left, scale, payable, room, opening, spend, np.ones((len(arms), buyers)), pacing
    )
    sales = Sales(np.empty(len(items), np.int32), np.empty(len(items)))
    _run(
        traffic.item_start,
        traffic.buyer,
        (plain_array(traffic.budget), plain_array(traffic.max_items), traffic.idle),
        (rules[0], rules[-1]),
        ledger,
        items,
        np.empty(0, bool) if second_arm is None else second_arm,
        np.searchsorted(items, traffic.slot_end.astype(np.int32)),
        sales,
    )
    return sales


def replay(traffic: Traffic, auction: Auction) -> Allocation:
    """What a policy would do if it had all the traffic and all the budgets to itself."""
    winner, paid = sell(traffic, np.arange(traffic.items, dtype=np.int32), auction)
    # UNSOLD falls on a spare last place.
    shares, price = np.zeros(len(traffic.buyer) + 1), np.zeros(len(traffic.buyer) + 1)
    shares[winner], price[winner] = 1.0, paid
    return Allocation(shares[:-1], price[:-1])
