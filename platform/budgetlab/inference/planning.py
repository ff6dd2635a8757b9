"""What an experiment can detect, and what it costs, before it is run."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from budgetlab.inference.moments import divide
from budgetlab.market import Floats, Market

_NORMAL = NormalDist()


class PlanSums(NamedTuple):
    """Sums over the items, which add up over parts."""

    variance: float  # Σ a/p, of `assisted`
    ht_variance: float  # Σ d²(μ² + σ²)/p − Σᵢ(Σ d·μ)²
    paper_variance: float
    paper_objective: float  # Σ (w⁰ + w¹)(μ² + σ²)/x
    spend: float
    utility: float
    drawn: float
    served: float


def plan_sums(
    market: Market, weight: Floats, paper_objective: float, x: Floats, p: Floats
) -> PlanSums:
    """`weight` is the a of `optimal`. The paper's variance holds only where the policies differ."""
    item, mean, inverse = market.item, market.mean, divide(np.ones(1), p)
    control, treatment = (
        np.bincount(item, mean * w, market.items) for w in (market.control, market.treatment)
    )
    squares = float(market.difference**2 * (mean**2 + market.sd**2) @ inverse)
    means = float((market.control + market.treatment) @ mean**2)
    return PlanSums(
        float(weight @ inverse),
        squares - float(((treatment - control) ** 2).sum()),
        paper_objective - means + 2 * float(control @ treatment),
        paper_objective,
        float(market.cost @ p),
        float(mean @ p),
        float(x.sum()),
        float(p.sum()),
    )


def paper_mse_bound(
    paper_objective: float, control_utility: float, treatment_utility: float
) -> float:
    return paper_objective + treatment_utility**2 + control_utility**2


def detectable_effect(std_error: float, alpha: float, power: float) -> float:
    return (_NORMAL.inv_cdf(1 - alpha / 2) + _NORMAL.inv_cdf(power)) * std_error


def power_at(effect: float, std_error: float, alpha: float) -> float:
    if std_error == 0:
        return float(effect != 0)
    critical, distance = _NORMAL.inv_cdf(1 - alpha / 2), abs(effect) / std_error
    return _NORMAL.cdf(distance - critical) + _NORMAL.cdf(-distance - critical)


def items_needed(effect: float, detectable: float, items: int) -> int | None:
    """With k times the traffic and budgets, the effect grows by k and its error by √k."""
    ratio = detectable / effect if effect else math.inf
    return math.ceil(items * ratio * ratio) if abs(ratio) < 1e6 else None
