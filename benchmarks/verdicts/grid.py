"""Markets that cross every factor with every other: each pair of levels meets in some case.

In each, the policies are equally good by symmetry. The metrics `small`, `medium` and `large` add
to the utility of what only treatment serves.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from benchmarks.verdicts.running import World
from benchmarks.verdicts.trial import Case, verdict
from budgetlab.design.problem import Settings
from budgetlab.market import Floats, Indices, Market
from budgetlab.names import THROTTLES
from budgetlab.policies.replay import replay
from budgetlab.policies.rules import Auction, Traffic, even_slots

ITEMS, BUYERS, BIDDERS = 1500, 6, 3
_EVENTS = 15  # under one policy, where they are rare
_BINDING = 0.7  # a budget over what its buyer would expect to spend without one
_GAINS = {"small": 0.1, "medium": 1.0, "large": 3.0}
DESIGNS = {
    "optimal": Settings(),
    "50%": Settings("bernoulli"),
    "10%": Settings("bernoulli", treatment_share=0.1),
    "5%": Settings("bernoulli", treatment_share=0.05),
}


def lognormal(rng: np.random.Generator, spread: float, size: int) -> Floats:
    """With a mean of 1."""
    return rng.lognormal(-(spread**2) / 2, spread, size)


def _replayed(buyer: Indices, score: Floats, cost: Floats, budget: Floats) -> Floats:
    """The shares of a policy that gives each item to its best bidder that can still pay."""
    limits = (budget[None], np.full((1, BUYERS), np.inf), np.zeros((1, BUYERS), np.int64))
    starts = np.arange(0, len(buyer) + 1, len(buyer) // ITEMS)
    traffic = Traffic(starts, buyer.copy(), *limits, even_slots(ITEMS))
    return replay(traffic, Auction(score, cost)).shares


@dataclass(frozen=True)
class Recipe:
    predictions: str  # near exact, rough, wrong or no
    costs: str  # light or heavy, as is the next
    utilities: str
    link: str  # whether utility is tied to cost
    events: str
    budgets: str  # slack, binding, or timed: control spends early, and treatment waits

    def __str__(self) -> str:
        return (
            f"{self.predictions} predictions, {self.costs} costs, {self.utilities} {self.link} "
            f"utilities, {self.events} events, {self.budgets} budgets"
        )

    def __call__(self, rng: np.random.Generator) -> World:
        bidders = 1 if self.budgets == "timed" else BIDDERS
        order = rng.permuted(np.tile(np.arange(BUYERS, dtype=np.int32), (ITEMS, 1)), axis=1)
        buyer = np.sort(order[:, :bidders]).ravel()
        size = len(buyer)
        cost = lognormal(rng, 1.7 if self.costs == "heavy" else 0.25, size)
        worth = lognormal(rng, 0.5, size)
        expected = worth * (cost if self.link == "tied" else 1)
        value = expected * lognormal(rng, 2 if self.utilities == "heavy" else 0.3, size)
        rate = _EVENTS / ITEMS if self.events == "rare" else 1
        utility = value * (rng.random(size) < rate) / rate

        share = {"slack": np.inf, "binding": _BINDING, "timed": 0.5}[self.budgets]
        budget = np.full(BUYERS, share * ITEMS / BUYERS)
        if self.budgets == "timed":
            control = _replayed(buyer, worth, cost, budget)
            treatment = _replayed(buyer[::-1], worth[::-1], cost[::-1], budget)[::-1].copy()
        else:  # Each judges the bidders with noise of its own.
            scores = (worth * lognormal(rng, 0.7, size) for _ in range(2))
            control, treatment = (_replayed(buyer, score, cost, budget) for score in scores)

        mean, spread = {
            "near exact": (value * lognormal(rng, 0.05, size), 0.05),
            "rough": (expected, 1.0),
            "wrong": (lognormal(rng, 1, size), 0.25),
            "no": (np.ones(size), 0.0),
        }[self.predictions]
        market = Market(
            bidders * np.arange(ITEMS + 1),
            buyer,
            cost,
            control,
            treatment,
            mean,
            mean * (spread if rate == 1 or not spread else rate**-0.5),
            budget,
            np.full(BUYERS, np.inf),
            has_mean=self.predictions != "no",
        )
        gained = treatment > control
        logged = {name: utility * (1 + gain * gained) for name, gain in _GAINS.items()}
        return World(market, {"utility": utility} | logged)


FACTORS = (
    ("near exact", "rough", "wrong", "no"),
    ("light", "heavy"),
    ("light", "heavy"),
    ("tied", "untied"),
    ("common", "rare"),
    ("slack", "binding", "timed"),
    tuple(DESIGNS),
    tuple(THROTTLES),
)
_ROWS = 40


def covering() -> list[tuple[str, ...]]:
    """Take, in turn, the row of the full cross that has the most unmet pairs and then triples."""
    rows = np.array([*product(*(range(len(levels)) for levels in FACTORS))])
    subsets = [each for size in (2, 3) for each in combinations(range(len(FACTORS)), size)]
    keys = np.array([rows[:, each] @ 4 ** np.arange(len(each)) for each in subsets])
    keys += 4**3 * np.arange(len(subsets))[:, None]
    worth = np.repeat([100.0 if len(each) == 2 else 1.0 for each in subsets], 4**3)
    chosen = []
    for _ in range(_ROWS):
        best = worth[keys].sum(axis=0).argmax()
        worth[keys[:, best]] = 0
        chosen.append(tuple(levels[k] for levels, k in zip(FACTORS, rows[best], strict=True)))
    return chosen


_PROBES = {"equal": verdict(0)} | {f"{name} gain": verdict(1, name) for name in _GAINS}
CASES = [
    Case(f"{Recipe(*levels)}, {design}, {rule}", Recipe(*levels), _PROBES, DESIGNS[design], rule)
    for *levels, design, rule in covering()
]
