"""The tests that a platform would otherwise run: a fair coin gives each item to one policy."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from budgetlab.market import Flags, Floats
from budgetlab.policies.replay import Sales, sell
from budgetlab.policies.rules import Auction, Traffic


class Trial(NamedTuple):
    treated: Flags  # (items,)
    sales: Sales

    def estimate(self, values: Floats) -> float:
        """The gap between the arms' averages, scaled up to all items; NaN if one is empty."""
        items, treated = len(values), int(self.treated.sum())
        if not 0 < treated < items:
            return np.nan
        weights = np.where(self.treated, items / treated, -items / (items - treated))
        return float(np.einsum("i,i", weights, values))


def shared_budget(traffic: Traffic, control: Auction, treatment: Auction, treated: Flags) -> Trial:
    """The usual A/B test: both arms read and spend one ledger."""
    items = np.arange(traffic.items, dtype=np.int32)
    return Trial(treated, sell(traffic, items, control, treatment, second_arm=treated))


def budget_split(traffic: Traffic, control: Auction, treatment: Auction, treated: Flags) -> Trial:
    """Every budget and cap is halved between the arms (Liu, Mao and Kang, arXiv 2012.08724)."""
    halved = replace(traffic, budget=traffic.budget / 2, max_items=traffic.max_items / 2)
    sales = Sales(np.empty(traffic.items, np.int32), np.empty(traffic.items))
    for auction, own in ((control, ~treated), (treatment, treated)):
        items = np.flatnonzero(own).astype(np.int32)
        sales.winner[items], sales.price[items] = sell(halved, items, auction)
    return Trial(treated, sales)


TESTS: dict[str, Callable[[Traffic, Auction, Auction, Flags], Trial]] = {
    "shared-budget": shared_budget,
    "budget-split": budget_split,
}
