"""What is measured, and the arrays that it is measured on: one Sample for each part of a market."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from budgetlab.market import Floats, Indices, Ints, Market, group_sums

COST = "cost"


@dataclass(frozen=True)
class Sum:
    """Weights over named columns. `cost` is the log's own, or else the listed one; with two
    prices it is what each policy would charge."""

    weights: tuple[tuple[str, float], ...]
    constant: float = 0.0

    @classmethod
    def of(cls, column: str) -> "Sum":
        return cls(((column, 1.0),))

    def times(self, factor: float) -> "Sum":
        return Sum(tuple((name, factor * w) for name, w in self.weights), factor * self.constant)

    @property
    def columns(self) -> list[str]:
        return [name for name, _ in self.weights]

    def weight(self, column: str) -> float:
        return sum(weight for name, weight in self.weights if name == column)

    def without(self, column: str) -> "Sum":
        return Sum(tuple(pair for pair in self.weights if pair[0] != column), self.constant)


@dataclass(frozen=True)
class Metric:
    name: str
    definition: str
    top: Sum
    bottom: Sum | None = None

    @property
    def sums(self) -> list[Sum]:
        return [self.top] if self.bottom is None else [self.top, self.bottom]

    @property
    def columns(self) -> list[str]:
        return [*dict.fromkeys(name for side in self.sums for name in side.columns)]


@dataclass(frozen=True)
class Slices:
    """Separate analyses, by buyer key or by item. `of_item` is given a Sample's origin."""

    count: int = 1
    of_buyer: Ints | Indices | None = None
    of_item: Callable[[Any], Ints | Indices | None] | None = None


class Observed(NamedTuple):
    """The served candidates, in the order of their items, which count from 0 in each part."""

    item: Indices
    buyer: Indices
    control: Floats
    treatment: Floats
    prediction: Floats
    cost: Floats  # the listed one
    probability: Floats
    propensity: Floats
    logged: Mapping[str, Floats]

    def column(self, name: str) -> Floats:
        return self.cost if name == COST and name not in self.logged else self.logged[name]


class Candidates(NamedTuple):
    """All of them, served or not, in the same order. With one price, the last three are equal."""

    item: Indices
    buyer: Indices
    control: Floats
    treatment: Floats
    prediction: Floats
    cost: Floats  # the listed one
    control_cost: Floats
    treatment_cost: Floats

    @classmethod
    def of(cls, market: Market) -> "Candidates":
        two = market.prices
        prices = (two.control, two.treatment) if two else (market.cost, market.cost)
        shares = (market.control, market.treatment)
        return cls(
            market.item, market.buyer, *shares, market.prediction, market.listed_cost, *prices
        )

    def spends(self, rows: slice) -> tuple[Floats, Floats]:
        """Control's and treatment's."""
        control = self.control[rows] * self.control_cost[rows]
        return control, self.treatment[rows] * self.treatment_cost[rows]

    def usage(self, buyers: int) -> Floats:
        """(2, buyers, 2): each policy's spend at its own price, and its number of items."""
        uses = zip(self.spends(slice(None)), (self.control, self.treatment), strict=True)
        return np.array([[group_sums(self.buyer, u, buyers) for u in use] for use in uses]).mT


class Sample(Protocol):
    @property
    def origin(self) -> Any: ...
    @property
    def first_item(self) -> int: ...
    @property
    def items(self) -> int: ...
    @property
    def observed(self) -> Observed: ...
    @property
    def candidates(self) -> Candidates: ...


@dataclass(frozen=True)
class HeldSample:
    """A whole run in memory."""

    items: int
    observed: Observed
    candidates: Candidates
    first_item: int = 0
    origin: None = None


class Replays(NamedTuple):
    """What both policies did on resampled traffic: a row for each replicate and buyer key.

    `counts` and `predictions` are sums over the GAINED, LOST and SHARED candidates.
    """

    replicates: int
    replicate: Indices
    buyer: Indices
    counts: Floats  # (3, rows)
    predictions: Floats  # (3, rows)
    control_spend: Floats
    treatment_spend: Floats
