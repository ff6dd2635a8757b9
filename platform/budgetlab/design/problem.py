"""The problem behind every design: minimise Σ a/x within items, budgets, caps and x ≥ ℓ."""

import math
from dataclasses import dataclass

import numpy as np

from budgetlab.errors import require, require_choice
from budgetlab.market import ROUNDING, Floats, Indices, Ints, Market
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
    floor: float = 0.2  # the least probability, as a share of the even mixture's
    treatment_share: float = 0.5  # Bernoulli's q

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require(0 <= self.rho < math.inf, f"rho must be at least 0, not {self.rho}.")
        require(0 <= self.floor <= 1, f"The floor must be between 0 and 1, not {self.floor}.")
        require(
            0 < self.treatment_share < 1,
            f"The treatment share must be above 0 and below 1, not {self.treatment_share}.",
        )


@dataclass(frozen=True)
class Problem:
    """Laid out like a Market. An unreachable candidate has a = ℓ = 0, and so gets x = 0."""

    item_start: Ints
    buyer: Indices
    cost: Floats
    weight: Floats  # a
    lower: Floats  # ℓ
    limits: Floats  # (buyers, 2): budget and cap


@dataclass(frozen=True)
class Solution:
    probability: Floats
    prices: Floats | None = None  # (buyers, 2): of a unit of spend, and of one item
    gap: float | None = None  # certified, relative to the objective


def residual_weight(difference: Floats, mean: Floats, sd: Floats, rho: float) -> Floats:
    """d²(σ² + ρ²μ²): over p, a candidate's part in the variance of `assisted`."""
    return difference**2 * (sd**2 + (rho * mean) ** 2)


def paper_weight(market: Market) -> Floats:
    """(w⁰ + w¹)(μ² + σ²), the weight in the paper's problem (1)."""
    return (market.control + market.treatment) * (market.mean**2 + market.sd**2)


def objective_weight(market: Market, settings: Settings) -> Floats:
    if settings.method in _PAPER_METHODS:
        weight = paper_weight(market)
    else:
        weight = residual_weight(market.difference, market.mean, market.sd, settings.rho)
    weight *= market.reachable
    return weight


def lower_bound(control: Floats, treatment: Floats, floor: float) -> Floats:
    """Keep what both policies would do, and bound the weights should a prediction be wrong."""
    return np.maximum(np.minimum(control, treatment), floor * (control + treatment) / 2)


def bernoulli(market: Market, treatment_share: float = 0.5) -> Floats:
    mixture = market.control + treatment_share * market.difference
    mixture *= market.reachable
    return mixture


def affordable_share(even_usage: Floats, limits: Floats) -> Floats:
    """(buyers,): how much of the even mixture a buyer can pay for; 1 unless a policy overspends."""
    over = even_usage > limits * (1 + ROUNDING)
    shares: Floats = np.divide(limits, even_usage, out=np.ones_like(limits), where=over)
    return np.minimum(shares[:, 0], shares[:, 1])


def build_problem(market: Market, settings: Settings, affordable: Floats | None = None) -> Problem:
    """`affordable` comes from the whole market when `market` is only one part of it."""
    limits = market.limits
    if settings.method in _PAPER_METHODS:
        lower = np.zeros(market.candidates)
    else:
        if affordable is None:
            affordable = affordable_share(market.usage(bernoulli(market)), limits)
        lower = lower_bound(market.control, market.treatment, settings.floor)
        lower *= market.reachable
        if (affordable < 1).any():
            lower *= affordable[market.buyer]
    weight = objective_weight(market, settings)
    return Problem(market.item_start, market.buyer, market.cost, weight, lower, limits)


def inverse_sum(weight: Floats, probability: Floats) -> float:
    """Σ a/x over the candidates that can be drawn."""
    terms = np.divide(weight, probability, out=np.zeros_like(weight), where=probability > 0)
    return float(terms.sum())


def closed_form(market: Market) -> Floats:
    """The paper's X₂*, which ignores budgets: x ∝ √a within an item."""
    root = np.sqrt(objective_weight(market, Settings("closed-form")))
    item = market.item
    total = np.bincount(item, root, market.items)[item]
    probability: Floats = np.divide(root, total, out=np.zeros_like(root), where=total > 0)
    return probability
