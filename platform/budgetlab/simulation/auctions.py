"""A generated log of bids over several days, under daily budgets that mostly bind."""

import math
from dataclasses import dataclass, replace

import numpy as np

from budgetlab.errors import require
from budgetlab.market import Floats, Ints, Market, group_starts, group_sums
from budgetlab.policies.replay import replay
from budgetlab.policies.rules import Auction, Traffic, timed_slots, two_price_market

DAY = 86_400  # seconds
_BIDDERS = 5  # are drawn for each item; a buyer that is drawn twice bids once
_USUAL_BUDGET = 0.75  # over what a buyer would spend without one


@dataclass(frozen=True)
class AuctionRecipe:
    items: int  # in all
    buyers: int
    days: int
    budget_rate: float = 1.0  # multiplies every budget
    noise: float = 0.7  # the standard deviation of utility over its prediction

    def __post_init__(self) -> None:
        require(
            all(1 <= count <= 10**8 for count in (self.items, self.buyers)),
            "Items and buyers must be from 1 to 100 million.",
        )
        require(1 <= self.days <= 366, "Days must be from 1 to 366.")
        require(self.days * self.buyers < 2**31, "There are too many buyers for so many days.")
        require(0 < self.budget_rate < math.inf, "The budget rate must be a positive number.")


@dataclass(frozen=True)
class BidLog:
    traffic: Traffic  # with a period for each day
    arrival: Ints  # (items,): seconds since the first midnight
    bid: Floats  # (candidates,), as are the rest
    quality: Floats
    mean: Floats
    sd: Floats
    utility: Floats

    def market(self, control: Auction, treatment: Auction, predicted: bool = True) -> Market:
        old, new = (replay(self.traffic, auction) for auction in (control, treatment))
        mean, sd = (self.mean, self.sd) if predicted else (None, None)
        return two_price_market(self.traffic, old, new, mean, sd)


def _arrivals(recipe: AuctionRecipe, rng: np.random.Generator) -> Ints:
    """Busiest in the evening, and three times quieter before dawn."""
    hours = np.arange(24 * recipe.days)
    rate = 1 + 0.5 * np.cos(2 * np.pi * (hours - 17) / 24)
    hour = rng.choice(hours, recipe.items, p=rate / rate.sum())
    return np.sort(hour * 3600 + rng.integers(3600, size=recipe.items))


def generate_bids(recipe: AuctionRecipe, seed: int) -> BidLog:
    rng, count, days = np.random.default_rng(seed), recipe.buyers, recipe.days
    arrival, reach = _arrivals(recipe, rng), rng.lognormal(0, 0.4, count)
    drawn = np.sort(rng.choice(count, (recipe.items, _BIDDERS), p=reach / reach.sum()), axis=1)
    distinct = np.diff(drawn, axis=1, prepend=-1) > 0
    buyer, item = drawn[distinct], np.nonzero(distinct)[0]

    level, worth = rng.lognormal(0, 0.2, count), rng.lognormal(0, 0.3, recipe.items)
    bid = np.round(level[buyer] * worth[item] * rng.lognormal(0, 0.3, len(item)), 4)
    quality = np.round(rng.lognormal(0, 0.25, len(item)), 4)
    mean = np.round(bid * quality, 4)
    utility = np.round(mean * rng.gamma(recipe.noise**-2, recipe.noise**2, len(item)), 4)

    midnights, unlimited = DAY * np.arange(days + 1), np.full((days, count), np.inf)
    free = Traffic(
        item_start=group_starts(item, recipe.items),
        buyer=(arrival[item] // DAY * count + buyer).astype(np.int32),
        budget=unlimited,
        max_items=unlimited,
        idle=np.zeros((days, count), np.int64),
        slot_end=timed_slots(arrival, midnights[:-1], midnights[1:]),
    )
    wanted = group_sums(buyer, replay(free, Auction(bid, "second")).price, count) / days
    rate = recipe.budget_rate * _USUAL_BUDGET * rng.lognormal(0, 0.4, count)
    budget = np.round(np.maximum(rate * wanted, 2 * level), 2)
    traffic = replace(free, budget=np.tile(budget, (days, 1)))
    return BidLog(traffic, arrival, bid, quality, mean, np.round(recipe.noise * mean, 4), utility)
