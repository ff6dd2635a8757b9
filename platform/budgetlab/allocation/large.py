"""Choose how to find the propensities of a buyer with too many candidates to enumerate."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from budgetlab.allocation.bell import bell_quantiles, lattice_step
from budgetlab.allocation.cells import cell_chances, cell_masses
from budgetlab.allocation.expansion import expanded_chances, stays_bell
from budgetlab.allocation.forward import arrival_chances
from budgetlab.allocation.opening import bell_opening, opening_slopes, overrun_bound
from budgetlab.allocation.replication import (
    fewest_replicates,
    own_stream,
    replicated_covariance,
    shuffled_chances,
)
from budgetlab.market import Flags, Floats

_NEGLIGIBLE = 1e-9  # A limit is ignored if it is passed less often than this.
_COARSE_CELLS, _FINE_CELLS = 32, 256  # in the cheapest cost if spend is smooth; in a typical cost
_MOST_CELLS = 1 << 16
_MOST_COSTS = 1000  # A budget of more mean costs than this would make those cells too wide.
_POSSIBLE = 1e-30  # the chance of what only an opening's far tail would leave room for
_SCORES = np.linspace(-6.0, 6.0, 601)
_BELOW = np.array([NormalDist().cdf(z) for z in _SCORES])
_STRATA = np.array([NormalDist().inv_cdf((k + 0.5) / 256) for k in range(256)])


@dataclass(frozen=True)
class _Buyer:
    """Costs are in units of the budget. Each way of solving gives p and the covariance."""

    cost: Floats
    x: Floats
    difference: Floats
    budget: float  # On a lattice it lies between two steps, where a smooth curve counts rightly.
    cap: float
    step: float  # of the lattice on which the costs lie, or 0
    rule: str

    def only(self, chosen: Flags) -> "_Buyer":
        return replace(
            self, cost=self.cost[chosen], x=self.x[chosen], difference=self.difference[chosen]
        )

    def covariance(self, p: Floats, spent: Floats, slopes: Floats) -> Floats:
        limits, rule = (self.budget, self.cap), (self.rule == "random", self.rule == "sequential")
        stream = -own_stream(self.cost, *limits)
        return replicated_covariance(
            self.cost, self.x, p, self.difference, *limits, *rule, spent, slopes, stream
        )

    def replicated(self, chances: Floats) -> tuple[Floats, Floats]:
        p = self.x * chances
        return p, self.covariance(p, np.zeros(fewest_replicates(len(p))), np.zeros(2))

    def width(self, wanted: float) -> float:
        """A lattice's own step is exact, and so worth more cells."""
        return self.step if self.step > wanted / 2 else wanted

    def on_cells(self, width: float, before: Floats) -> Floats:
        cost = np.rint(self.cost / width) if width == self.step else self.cost / width
        return cell_chances(cost, self.x, self.budget / width, self.rule == "sequential", before)

    def shuffled(self) -> tuple[Floats, Floats]:
        cost, x, budget, cap = self.cost, self.x, self.budget, self.cap
        if cap == math.inf and stays_bell(cost, x, budget, self.step):
            chances, covariance = expanded_chances(cost, x, self.difference, budget, self.step)
            return x * chances, covariance
        ascending, chances = np.argsort(cost, kind="stable"), np.empty(len(x))
        stream = own_stream(cost, budget, cap)
        chances[ascending] = shuffled_chances(cost[ascending], x[ascending], budget, cap, stream)
        return self.replicated(chances)

    def in_arrival_order(self) -> tuple[Floats, Floats]:
        cost, x, budget, step = self.cost, self.x, self.budget, self.step
        if self.cap == math.inf:
            if (opening := bell_opening(cost, x, budget, step)).any():
                return self.after(opening)
            paid = np.minimum(cost[cost > 0], budget)
            if budget < _MOST_COSTS * paid.mean():
                typical = math.exp(np.log(paid).mean())
                width = self.width(max(typical / _FINE_CELLS, budget / _MOST_CELLS))
                return self.replicated(self.on_cells(width, np.zeros(0)))
        stops = self.rule == "sequential"
        return self.replicated(arrival_chances(cost, x, budget, self.cap, stops))

    def after(self, opening: Flags) -> tuple[Floats, Floats]:
        first, rest, p = self.only(opening), self.only(others := ~opening), self.x.copy()
        if not len(rest.x):
            return p, np.zeros((2, 2))
        cheapest = self.cost.min(where=self.cost > 0, initial=1.0)
        width = self.width(max(cheapest / _COARSE_CELLS, first.cost.mean() / _FINE_CELLS))
        spent = bell_quantiles(first.cost, first.x, _SCORES, width**2 / 12)
        before = cell_masses((self.budget - spent) / width, _BELOW)
        chances = np.maximum(rest.on_cells(width, before), _POSSIBLE * (rest.cost <= self.budget))
        p[others] = late = rest.x * chances
        spent = bell_quantiles(first.cost, first.x, _STRATA, self.step**2 / 12)
        return p, rest.covariance(
            late, spent, opening_slopes(first.cost, first.x, first.difference)
        )


def large_buyer(
    rule: str, cost: Floats, x: Floats, difference: Floats, budget: float, cap: float
) -> tuple[Floats, Floats]:
    """Its propensities, and the (2, 2) covariance that throttling adds."""
    if cap < math.inf and overrun_bound(np.ones(len(cost)), x, cap) < _NEGLIGIBLE:
        cap = math.inf
    # Either way, a candidate that could never fit must come out with a propensity of 0.
    if overrun_bound(cost, x, budget) < _NEGLIGIBLE and cost.max() <= budget:
        if cap == math.inf:
            return x, np.zeros((2, 2))
        cost, budget, cap = np.ones(len(cost)), cap + 0.5, math.inf
    # Sums are then safe from overflow, and from cancelling against a cost that can never be paid.
    cost, budget = (np.minimum(cost / budget, 2.0), 1.0) if budget > 0 else (np.sign(cost), 0.5)
    if step := lattice_step(cost, budget):
        budget = (math.floor(budget / step) + 0.5) * step
    buyer = _Buyer(cost, x, difference, budget, cap, step, rule)
    return buyer.shuffled() if rule == "random" else buyer.in_arrival_order()
