"""The problem behind every design: minimise Σ a/x within items, budgets, caps and x ≥ ℓ."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budgetlab.design.formulas import (
    cost_scale,
    item_capacity,
    lower_bound,
    mixture,
    residual_weight,
)
from budgetlab.errors import require, require_choice
from budgetlab.market import ROUNDING, Flags, Floats, Indices, Ints, Market, over_limits
from budgetlab.names import METHODS

# Rows that depend on earlier items only, and so are served in arrival order.
ONLINE_METHODS = ("online", "paced")
OPTIMISED_METHODS = ("optimal", "paper")
_PAPER_METHODS = ("paper", "closed-form", "online")


def default_throttle(method: str) -> str:
    return "skip" if method in ONLINE_METHODS else "random"


@dataclass(frozen=True)
class Settings:
    method: str = "optimal"
    rho: float = 0.25  # how far predictions may be off, as a share of themselves
    floor: float = 0.2  # the least probability, as a share of the safe mixture's
    treatment_share: float = 0.5  # Bernoulli's q
    exposure: float | None = None  # the most of each item that may be taken away from control

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require(0 <= self.rho < math.inf, f"rho must be at least 0, not {self.rho}.")
        require(0 <= self.floor <= 1, f"The floor must be between 0 and 1, not {self.floor}.")
        require(
            0 < self.treatment_share < 1,
            f"The treatment share must be above 0 and below 1, not {self.treatment_share}.",
        )
        if self.exposure is None:
            return
        require(
            ROUNDING < self.exposure < 1,
            f"The exposure must be above 0 and below 1, not {self.exposure:g}. "
            "Write 0.1 for a tenth of each item, or leave it out for no limit.",
        )
        require(
            self.method not in _PAPER_METHODS,
            f"The method {self.method} is the paper's own, and has no exposure. "
            "Leave it out, or choose a method from: optimal, bernoulli, paced.",
        )
        require(
            self.treatment_share == 0.5,
            "The exposure sets treatment's share. Give one or the other.",
        )

    @property
    def share(self) -> float:
        """Treatment's part of the safe mixture, which fits every budget that both policies fit."""
        return 0.5 if self.exposure is None else self.exposure

    @property
    def bernoulli_share(self) -> float:
        return self.treatment_share if self.exposure is None else self.exposure

    @property
    def kept(self) -> float:
        """What every item keeps of what control does with it."""
        return 0.0 if self.exposure is None else 1 - self.exposure


@dataclass(frozen=True)
class Problem:
    """Laid out like a Market. An unreachable candidate has a = ℓ = 0, and so gets x = 0."""

    item_start: Ints
    buyer: Indices
    cost: Floats
    weight: Floats  # a
    lower: Floats  # ℓ
    limits: Floats  # (buyers, 2): budget and cap
    capacity: Floats  # (items,): the most that Σ x may be


@dataclass(frozen=True)
class Solution:
    probability: Floats
    prices: Floats | None = None  # (buyers, 2): of a unit of spend, and of one item
    gap: float | None = None  # certified, relative to the objective


class Totals(NamedTuple):
    """What a part must know of the whole market. They add up over parts."""

    cost: float  # of the candidates that a policy uses, and their number
    candidates: int
    safe_usage: Floats  # (buyers, 2), under the safe mixture
    base_usage: Floats  # (buyers, 2), under kept·w⁰

    @classmethod
    def of(cls, market: Market, settings: Settings) -> "Totals":
        base = np.zeros((market.buyers, 2))
        if settings.kept:
            base = settings.kept * market.usage(bernoulli(market, 0.0))
        safe = market.usage(bernoulli(market, settings.share))
        return cls(*market.used_cost(), safe, base)

    @property
    def mean_cost(self) -> float:
        return self.cost / max(self.candidates, 1)

    def overspent(self, limits: Floats) -> Flags:
        """(buyers,): whether a policy overspends by so much that the safe mixture does too."""
        return over_limits(self.safe_usage, limits)

    def base_overspent(self, limits: Floats) -> Flags:
        """(buyers,): whether what is kept of control leaves nothing to experiment with."""
        full = (self.base_usage >= limits * (1 - ROUNDING)) & (self.base_usage > 0)
        return np.asarray((full & (self.safe_usage > limits * (1 + ROUNDING))).any(axis=1))


def paper_weight(market: Market) -> Floats:
    """(w⁰ + w¹)(μ² + σ²), the weight in the paper's problem (1)."""
    return (market.control + market.treatment) * (market.mean**2 + market.sd**2)


def utility_scale(market: Market, mean_cost: float | None = None) -> Floats:
    """μ, or without it the cost. A part is told the whole market's `mean_cost`."""
    if market.has_mean:
        return market.mean
    if mean_cost is None:
        cost, candidates = market.used_cost()
        mean_cost = cost / max(candidates, 1)
    return cost_scale(market.listed_cost, mean_cost)


def objective_weight(market: Market, settings: Settings, mean_cost: float | None = None) -> Floats:
    if settings.method in _PAPER_METHODS:
        weight = paper_weight(market)
    else:
        scale = utility_scale(market, mean_cost)
        weight = residual_weight(market.difference, scale, market.sd, settings.rho)
    weight *= market.reachable
    return weight


def bernoulli(market: Market, treatment_share: float = 0.5) -> Floats:
    mixed = mixture(market.control, market.treatment, treatment_share)
    mixed *= market.reachable
    return mixed


def _affordable_lower(market: Market, settings: Settings, totals: Totals) -> Floats:
    """ℓ. For a buyer that a policy overspends, its part above kept·w⁰ is scaled down to fit.

    Where even that base does not fit, all of ℓ is.
    """
    limits, mixed = market.limits, mixture(market.control, market.treatment, settings.share)
    lower = lower_bound(market.control, market.treatment, mixed, settings.floor, settings.kept)
    if totals.overspent(limits).any():
        holds = ~totals.base_overspent(limits)
        fixed, over = (
            totals.base_usage * holds[:, None],
            totals.safe_usage > limits * (1 + ROUNDING),
        )
        room = np.divide(
            limits - fixed, totals.safe_usage - fixed, out=np.ones_like(limits), where=over
        )
        base = market.control * (settings.kept * holds)[market.buyer]
        lower -= (lower - base) * (1 - room.min(axis=1))[market.buyer]
    lower *= market.reachable
    return lower


def build_problem(market: Market, settings: Settings, totals: Totals | None = None) -> Problem:
    """`totals` come from the whole market when `market` is only one part of it."""
    if settings.method in _PAPER_METHODS:
        weight, lower = objective_weight(market, settings), np.zeros(market.candidates)
    else:
        totals = totals or Totals.of(market, settings)
        weight = objective_weight(market, settings, totals.mean_cost)
        lower = _affordable_lower(market, settings, totals)
    capacity = np.ones(market.items)
    if settings.kept:
        capacity = item_capacity(market.per_item(market.control), settings.kept)
    return Problem(
        market.item_start, market.buyer, market.cost, weight, lower, market.limits, capacity
    )


def inverse_sum(weight: Floats, probability: Floats) -> float:
    """Σ a/x over the candidates that can be drawn."""
    terms = np.divide(weight, probability, out=np.zeros_like(weight), where=probability > 0)
    return float(terms.sum())


def closed_form(market: Market) -> Floats:
    """The paper's X₂*, which ignores budgets: x ∝ √a within an item."""
    root = np.sqrt(objective_weight(market, Settings("closed-form")))
    total = market.per_item(root)[market.item]
    probability: Floats = np.divide(root, total, out=np.zeros_like(root), where=total > 0)
    return probability
