"""Markets drawn as in Guo et al. (2023), section 6.1."""

import math
from dataclasses import dataclass

import numpy as np

from budgetlab.errors import require
from budgetlab.market import Floats, Market, group_starts


@dataclass(frozen=True)
class Recipe:
    items: int
    buyers: int
    budget_rate: float = 1.0  # a budget over the larger of the two policies' spends
    consistency: float = 0.0  # the share of items on which the policies are made to agree
    spread: float = 0.25  # the standard deviation of log cost and of log utility
    lift: float = 2.0  # multiplies the utility of treatment's candidates
    predictable: float = 0.0  # the share of log utility's variance that predictions know

    def __post_init__(self) -> None:
        require(
            all(1 <= count <= 10**9 for count in (self.items, self.buyers)),
            "Items and buyers must be from 1 to a billion.",
        )
        require(0 < self.budget_rate < math.inf, "The budget rate must be a positive number.")
        require(0 <= self.consistency <= 1, "Consistency must be between 0 and 1.")
        require(0 <= self.spread <= 10, "The spread must be between 0 and 10.")
        require(0 <= self.lift < math.inf, "The lift must be a number that is at least 0.")
        require(0 <= self.predictable <= 1, "Predictable must be between 0 and 1.")


def generate_market(recipe: Recipe, seed: int) -> tuple[Market, Floats]:
    """A market and its outcomes. Each policy gives each item to a uniformly chosen buyer."""
    rng = np.random.default_rng(seed)
    control_pick, treatment_pick = rng.integers(
        recipe.buyers, size=(2, recipe.items), dtype=np.int32
    )
    agreeing = math.ceil(round(recipe.items * recipe.consistency, 6))
    treatment_pick[:agreeing] = control_pick[:agreeing]

    pairs = np.sort(np.column_stack([control_pick, treatment_pick]), axis=1)
    distinct = np.column_stack([np.ones(recipe.items, bool), control_pick != treatment_pick])
    buyer, item = pairs[distinct], np.nonzero(distinct)[0]
    control = (buyer == control_pick[item]).astype(np.float64)
    treatment = (buyer == treatment_pick[item]).astype(np.float64)

    cost = rng.lognormal(0, recipe.spread, len(buyer))
    known = rng.normal(0, recipe.spread * math.sqrt(recipe.predictable), len(buyer))
    unknown_variance = recipe.spread**2 * (1 - recipe.predictable)
    median = np.exp(known) * np.where(treatment == 1, recipe.lift, 1.0)
    utility = median * rng.lognormal(0, math.sqrt(unknown_variance), len(buyer))
    mean = median * math.exp(unknown_variance / 2)

    spends = [np.bincount(buyer, cost * shares, recipe.buyers) for shares in (control, treatment)]
    market = Market(
        item_start=group_starts(item, recipe.items),
        buyer=buyer,
        cost=cost,
        control=control,
        treatment=treatment,
        mean=mean,
        sd=mean * math.sqrt(math.expm1(unknown_variance)),
        budget=recipe.budget_rate * np.maximum(spends[0], spends[1]),
        max_items=np.full(recipe.buyers, np.inf),
    )
    return market, utility
