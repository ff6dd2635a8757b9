"""Simulate the ordinary tests on a market whose policies are rules, beside one of our designs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from budgetlab.assembling import assemble
from budgetlab.market import Floats, Market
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
    """One test's estimates in one trial, beside the true effects."""

    test: str
    estimates: dict[str, float]  # by metric
    effects: dict[str, float]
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

    def _utility(self, rng: np.random.Generator) -> Floats | None:
        return draw_utilities(self.market, 1, rng)[0] if self.draws else self.outcomes

    def __call__(self, trials: range) -> list[Toss]:
        market, tosses = self.market, []
        changed = np.flatnonzero(market.difference)
        difference, effects = market.difference[changed], {"cost": cost_effect(market)}
        for number in trials:
            rng = np.random.default_rng([self.seed, number])
            treated, utility = rng.random(market.items) < 0.5, self._utility(rng)
            if utility is not None:
                effects = effects | {"utility": float((difference * utility[changed]).sum())}
            for name, test in TESTS.items():
                trial = test(self.traffic, self.control, self.treatment, treated)
                winner, price = trial.sales
                estimates, unknown = {"cost": trial.estimate(price)}, np.zeros(0, bool)
                if utility is not None:
                    values = np.where(winner == UNSOLD, 0.0, utility[winner])
                    unknown = np.isnan(values)
                    if market.has_mean:
                        values[unknown] = market.mean[winner[unknown]]
                    estimates["utility"] = trial.estimate(values)
                tosses.append(Toss(name, estimates, effects, int(unknown.sum())))
        return tosses


def batches(trials: int) -> list[range]:
    return [range(start, min(start + _BATCH, trials)) for start in range(0, trials, _BATCH)]


def summarise_tosses(tosses: Iterable[Toss], metric: str, test: str) -> Compared:
    """Over the trials that give an estimate."""
    own = [(toss.estimates[metric], toss.effects[metric]) for toss in tosses if toss.test == test]
    estimate, effect = np.array(own).T
    error = (estimate - effect)[np.isfinite(estimate)]
    count = len(error)
    if count < 2:
        return Compared(metric, test, count, float(effect.mean()), *[math.nan] * 4)
    sd, rmse = float(error.std(ddof=1)), math.sqrt(np.mean(error**2))
    bias = float(error.mean())
    return Compared(
        metric, test, count, float(effect.mean()), bias, sd / math.sqrt(count), sd, rmse
    )


def compare_design(scenario: Scenario, metric: str, name: str, trials: int, seed: int) -> Compared:
    """Our design, with the estimator that `estimate` reports."""
    if metric == "cost" and scenario.market.prices is not None:  # It comes from the two replays.
        return Compared(metric, name, trials, cost_effect(scenario.market), 0.0, 0.0, 0.0, 0.0)
    if metric == "cost":
        scenario = replace(scenario, outcomes=scenario.market.cost)
    found = diagnose(Trials(scenario), trials, seed, alpha=None)["assisted"]
    return assemble(Compared, found, metric=metric, test=name)
