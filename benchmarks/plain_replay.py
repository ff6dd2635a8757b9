"""The rules of an auction in plain Python: the peer of the compiled replay, and its test oracle."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

SLOTS = 48


class Bid(NamedTuple):
    buyer: str
    score: float
    weight: float = 1.0
    reserve: float = 0.0
    price: float = 0.0


class Item(NamedTuple):
    slot: int  # counted on from one period to the next
    bids: Sequence[Bid]  # in the order of the buyers' ids


Limits = Mapping[str, tuple[float, float]]  # a buyer's budget and cap in one period


def _less(balance: float, paid: float) -> float:
    """Decimal amounts leave a decimal balance."""
    rest = balance - paid
    return round(rest, 9) if abs(round(rest, 9) - rest) <= 1e-15 * balance else rest


def plain_replay(
    items: Iterable[Item], periods: Sequence[Limits], price: str, pacing: str
) -> list[tuple[str, float] | None]:
    """Each item's winner and what it pays. `price` is first, second or given."""
    by_slot: dict[int, list[Item]] = {}
    for item in items:
        by_slot.setdefault(item.slot, []).append(item)
    factor, sales = dict[str, float](), list[tuple[str, float] | None]()
    for period, limits in enumerate(periods):
        left = {buyer: budget for buyer, (budget, _) in limits.items()}
        taken = dict.fromkeys(limits, 0)
        for slot in range(SLOTS):
            opening, spent = dict(left), dict.fromkeys(limits, 0.0)
            for item in by_slot.get(period * SLOTS + slot, ()):
                ranked = []
                for each in item.bids:
                    if each.buyer not in limits or taken[each.buyer] + 1 > limits[each.buyer][1]:
                        continue
                    budget, balance = limits[each.buyer][0], left[each.buyer]
                    if pacing == "msvv":
                        share = balance / budget if 0 < budget < math.inf else 1.0
                        bid = each.score * (1 - math.exp(-share))
                    else:
                        bid = each.score * factor.get(each.buyer, 1.0)
                    if price == "second":
                        bid = min(bid, balance)
                    elif (bid if price == "first" else each.price) > balance + 1e-9 * budget:
                        continue
                    if bid > 0 and bid * each.weight > 0 and bid >= each.reserve:
                        ranked.append((bid * each.weight, bid, each))
                if not ranked:
                    sales.append(None)
                    continue
                ranked.sort(key=lambda entry: -entry[0])
                _, bid, winner = ranked[0]
                paid = bid if price == "first" else winner.price
                if price == "second":
                    next_rank = ranked[1][0] if len(ranked) > 1 else 0.0
                    paid = min(bid, max(winner.reserve, next_rank / winner.weight))
                left[winner.buyer] = _less(left[winner.buyer], paid)
                spent[winner.buyer] += paid
                taken[winner.buyer] += 1
                sales.append((winner.buyer, paid))
            for buyer in limits if pacing == "adaptive" else ():
                target = opening[buyer] / (SLOTS - slot)
                if target > 0:
                    change = math.exp(0.2 * max(-2, 1 - spent[buyer] / target))
                    factor[buyer] = min(1, factor.get(buyer, 1.0) * change)
    return sales
