"""Paced auctions under daily budgets, replayed as rules or loaded as two prices."""

from functools import partial

import numpy as np

from benchmarks.verdicts.grid import lognormal
from benchmarks.verdicts.running import World
from benchmarks.verdicts.trial import Case, verdict
from budgetlab.inference.sample import Replays
from budgetlab.policies.resampling import resample
from budgetlab.policies.rules import Auction
from budgetlab.simulation.auctions import AuctionRecipe, BidLog, generate_bids

ITEMS_A_DAY, BUYERS = 1000, 10


def world_of(
    log: BidLog, control: Auction, treatment: Auction, predicted: bool = True, rules: bool = True
) -> World:
    """Without `rules`, only the two allocations and their prices are known."""
    replays = None
    if rules:
        found = resample(
            log.traffic, control, treatment, log.mean if predicted else None, threads=1
        )
        replicate, buyer = np.indices(found.gained_count.shape, np.int32).reshape(2, -1)
        *sums, control_spend, treatment_spend = np.reshape(found, (len(found), -1))
        counts, predictions = np.array(sums[::2]), np.array(sums[1::2])
        spends = (control_spend, treatment_spend)
        replays = Replays(len(found.gained_count), replicate, buyer, counts, predictions, *spends)
    market, ends = log.market(control, treatment, predicted), log.traffic.slot_end[:, -1].tolist()
    return World(market, {"utility": log.utility}, replays, ends)


def bids(rng: np.random.Generator, days: int = 3) -> BidLog:
    return generate_bids(AuctionRecipe(ITEMS_A_DAY * days, BUYERS, days), rng.integers(1 << 62))


def equivalent(
    rng: np.random.Generator,
    noise: float = 0.1,
    pacing: str = "adaptive",
    price: str = "second",
    days: int = 3,
    **known: bool,
) -> World:
    """Each policy's scores have noise of their own. A tiny one breaks the ties of round bids."""
    log = bids(rng, days)
    bid = log.bid if noise > 0.01 else np.ceil(4 * log.bid) / 4
    control, treatment = (
        Auction(bid * lognormal(rng, noise, len(bid)), price, pacing=pacing) for _ in range(2)
    )
    return world_of(log, control, treatment, **known)


def higher_bids(rng: np.random.Generator) -> World:
    """Bids rise, and with quality. Revenue gains only 1.6% on average, since most budgets bind."""
    log = bids(rng)
    scores = (log.bid, 1.2 * log.bid * log.quality)
    return world_of(log, *(Auction(score, "second", pacing="adaptive") for score in scores))


def pacing_helps(rng: np.random.Generator) -> World:
    """Treatment paces the same bids, which raises revenue by 3% on average."""
    log = bids(rng)
    return world_of(log, *(Auction(log.bid, "second", pacing=p) for p in ("none", "adaptive")))


_EQUAL = {
    "cost": verdict(0, "cost"),
    "utility": verdict(0),
    "utility − cost": verdict(0, "utility", utility="utility - cost"),
    "cost / utility": verdict(0, "price", ratios={"price": "cost / utility"}),
}
CASES = [
    Case("paced auctions, noise in the score", equivalent, _EQUAL),
    Case("paced auctions, other tie-breaks", partial(equivalent, noise=1e-6), _EQUAL),
    Case("paced auctions, no predictions", partial(equivalent, predicted=False), _EQUAL),
    Case("msvv, first price", partial(equivalent, pacing="msvv", price="first"), _EQUAL),
    Case("paced auctions, two prices without rules", partial(equivalent, rules=False), _EQUAL),
    Case("paced auctions, higher bids", higher_bids, {"cost": verdict(1, "cost")}, runs=100),
    Case("pacing against none", pacing_helps, {"cost": verdict(1, "cost")}, runs=100),
]
