"""What an experiment can detect, and what it costs, before it is run."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from budgetlab.inference.balance import unobservable
from budgetlab.inference.moments import GAINED, LOST, divide
from budgetlab.inference.sample import Candidates
from budgetlab.inference.traffic import leaves_items
from budgetlab.market import Flags, Floats, Market, group_sums

_NORMAL = NormalDist()


class TrafficSums(NamedTuple):
    """Of an item's predicted effect g = Σ d·μ, and each policy's spend on it for pressed buyers."""

    total: Floats  # (3,)
    products: Floats  # (3, 3)
    utility: Floats  # (2,): control's and treatment's, as are the rest
    spend: Floats
    served: Floats

    def variance(self, items: int) -> float:
        """Σ (g − ḡ)², with crowding if that is more, as the estimator's interval has it."""
        covariance = self.products - np.outer(self.total, self.total) / max(items, 1)
        control, treatment = divide(self.utility, self.spend) * leaves_items(self.served, items)
        crowding = np.array([1, control, -treatment])
        return float(max(covariance[0, 0], crowding @ covariance @ crowding, 0))


class PlanSums(NamedTuple):
    """Sums over the items, which add up over parts."""

    variance: float  # Σ a/p
    mass: Floats  # (buyers, 2): Σ |d| over gained and over lost candidates, and then Σ √a
    errors: Floats
    traffic: TrafficSums
    ht_variance: float  # Σ d²(μ² + σ²)/p − Σ g²
    paper_variance: float
    paper_objective: float  # Σ (w⁰ + w¹)(μ² + σ²)/x
    spend: float
    utility: float
    drawn: float
    served: float
    control: float  # Σ w⁰, and then Σ min(w⁰, p)
    control_kept: float
    starved: int  # candidates with d ≠ 0 that may be drawn, and are all but always throttled

    def throttling_variance(self, covariance: Floats) -> float:
        """Σ r̄ᵀKr̄ if positive, as if all of a buyer's predictions erred the same way."""
        residual = divide(self.errors, self.mass)
        return max(float(np.einsum("jg,jgh,jh->", residual, covariance, residual)), 0.0)

    def total_variance(self, covariance: Floats, traffic_variance: float) -> float:
        return self.variance + self.throttling_variance(covariance) + traffic_variance


def _traffic_sums(market: Market, utilities: Floats, pressed: Flags) -> TrafficSums:
    every = Candidates.of(market)
    spends = np.array(every.spends(slice(None)))
    crowding = (group_sums(every.item, s, market.items) for s in spends * pressed[:, every.buyer])
    known = np.array([utilities[1] - utilities[0], *crowding])
    return TrafficSums(
        total=known.sum(axis=1),
        products=np.einsum("ai,bi->ab", known, known),
        utility=utilities.sum(axis=1),
        spend=spends.sum(axis=1),
        served=np.array([market.control.sum(), market.treatment.sum()]),
    )


def plan_sums(
    market: Market, weight: Floats, paper_objective: float, x: Floats, p: Floats, pressed: Flags
) -> PlanSums:
    """`weight` is the a of `optimal`, and `pressed` is (2, buyers), for the whole market.

    The paper's variance holds only where the policies differ.
    """
    item, mean, difference = market.item, market.prediction, market.difference
    control, treatment = utilities = np.array(
        [group_sums(item, mean * w, market.items) for w in (market.control, market.treatment)]
    )
    seen = ~unobservable(x, p)  # The 1/p of the others would swamp what any run will show.
    effect, inverse = treatment - control, divide(seen.astype(np.float64), p)
    side = 2 * market.buyer.astype(np.int64) + np.where(difference < 0, LOST, GAINED)
    mass, errors = (
        group_sums(side, each * seen, 2 * market.buyers).reshape(-1, 2)
        for each in (np.abs(difference), np.sqrt(weight))
    )
    squares = _dot(difference**2 * (mean**2 + market.sd**2), inverse)
    means = _dot(market.control + market.treatment, mean**2)
    return PlanSums(
        variance=_dot(weight, inverse),
        mass=mass,
        errors=errors,
        traffic=_traffic_sums(market, utilities, pressed),
        ht_variance=squares - _dot(effect, effect),
        paper_variance=paper_objective - means + 2 * _dot(control, treatment),
        paper_objective=paper_objective,
        spend=_dot(market.cost, p),
        utility=_dot(mean, p),
        drawn=float(x.sum()),
        served=float(p.sum()),
        control=float(market.control.sum()),
        control_kept=float(np.minimum(market.control, p).sum()),
        starved=int(np.count_nonzero(~seen & (x > 0) & (difference != 0))),
    )


def _dot(left: Floats, right: Floats) -> float:
    """Waking BLAS's threads costs more than a sum of this size."""
    return float(np.einsum("i,i->", left, right))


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
