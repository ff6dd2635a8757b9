"""Simulate the ordinary tests on a market whose policies are rules, beside one of our designs."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from budgetlab.assembling import assemble
from budgetlab.market import ROUNDING, Floats, Market
from budgetlab.policies.ordinary import TESTS
from budgetlab.policies.replay import UNSOLD
from budgetlab.policies.rules import Auction, Traffic
from budgetlab.simulation.diagnosis import diagnose
from budgetlab.simulation.trials import Scenario, Trials, draw_utilities

_BATCH = 20  # trials in a task


@dataclass(frozen=True)
class Compared:
    """How one test estimates one metric. `bias_error` is a Monte Carlo standard error."""

    metric: str
    test: str
    trials: int
    true_effect: float
    bias: float
    bias_error: float
    sd: float
    rmse: float


class Toss(NamedTuple):
    """One ordinary test in one trial."""

    test: str
    errors: dict[str, float]  # by metric: the estimate minus that trial's own effect
    unknown: int  # served items that have no outcome


def cost_effect(market: Market) -> float:
    """Each policy spends at its own prices."""
    prices = market.prices
    old, new = (market.cost, market.cost) if prices is None else (prices.control, prices.treatment)
    return float(np.einsum("e,e", market.treatment, new) - np.einsum("e,e", market.control, old))


@dataclass(frozen=True)
class OrdinaryTrials:
    market: Market
    traffic: Traffic
    control: Auction
    treatment: Auction
    outcomes: Floats | None  # NaN for a candidate that has none; `mean` stands in, if there is one
    draws: bool  # whether each trial draws its utilities from mean and sd instead
    seed: int

    def _utility_effect(self, utility: Floats) -> float:
        difference = self.market.difference
        return float(np.sum(difference * utility, where=difference != 0))

    @cached_property
    def effects(self) -> dict[str, float]:
        """By metric. Where utilities are drawn, the effect that they have on average."""
        effects = {"cost": cost_effect(self.market)}
        if (utility := self.market.mean if self.draws else self.outcomes) is not None:
            effects["utility"] = self._utility_effect(utility)
        return effects

    def _tosses(self, number: int) -> Iterator[Toss]:
        market, rng = self.market, np.random.default_rng([self.seed, number])
        treated, utility, effects = rng.random(market.items) < 0.5, self.outcomes, self.effects
        if self.draws:
            utility = draw_utilities(market, 1, rng)[0]
            effects = effects | {"utility": self._utility_effect(utility)}
        for name, test in TESTS.items():
            trial = test(self.traffic, self.control, self.treatment, treated)
            winner, price = trial.sales
            values, unknown = {"cost": price}, np.zeros(0, bool)
            if utility is not None:
                values["utility"] = served = np.where(winner == UNSOLD, 0.0, utility[winner])
                unknown = np.isnan(served)
                if market.has_mean:
                    served[unknown] = market.mean[winner[unknown]]
            errors = {metric: trial.estimate(values[metric]) - effects[metric] for metric in values}
            yield Toss(name, errors, int(unknown.sum()))

    def __call__(self, trials: range) -> list[Toss]:
        return [toss for number in trials for toss in self._tosses(number)]


def batches(trials: int) -> list[range]:
    return [range(start, min(start + _BATCH, trials)) for start in range(0, trials, _BATCH)]


def summarise_tosses(tosses: Iterable[Toss], metric: str, test: str, effect: float) -> Compared:
    """Over the trials that give an estimate."""
    error = np.array([toss.errors[metric] for toss in tosses if toss.test == test])
    error = error[np.isfinite(error)]
    count = len(error)
    if count < 2:
        return Compared(metric, test, count, effect, *[math.nan] * 4)
    bias, sd, rmse = float(error.mean()), float(error.std(ddof=1)), math.sqrt(np.mean(error**2))
    return Compared(metric, test, count, effect, bias, sd / math.sqrt(count), sd, rmse)


def compare_design(
    scenario: Scenario, metric: str, name: str, effect: float, trials: int, seed: int
) -> Compared:
    """Our design, with the estimator that `estimate` reports."""
    exact = Compared(metric, name, trials, effect, 0.0, 0.0, 0.0, 0.0)
    if metric == "cost" and scenario.market.prices is not None:  # It comes from the two replays.
        return exact
    if metric == "cost":
        scenario = replace(scenario, outcomes=scenario.market.cost)
    found = diagnose(Trials(scenario), trials, seed, alpha=None)["assisted"]
    if found.rmse <= ROUNDING * abs(effect):
        return exact
    return assemble(Compared, found, metric=metric, test=name, true_effect=effect)
