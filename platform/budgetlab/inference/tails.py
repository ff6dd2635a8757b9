"""Notice when one row is most of an arm's total, or a few rows, seen or not, carry its variance."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from budgetlab.inference.moments import ARMS, ASSISTED, GAINED, LOST, Moments, divide
from budgetlab.inference.variance import Sources, Uncertainty
from budgetlab.market import Floats, Indices

ARM_NAMES = {GAINED: "treatment", LOST: "control"}
_OUTLYING = 10  # times the mean of the other events. One of a few clicks is no outlier.
_FEW_ROWS = 20
_EVENTS_PER_ROW = 25  # With fewer, the events are rare and not heavy, and a cap would not help.
# A tail that only one arm has skews the estimate, and a run that missed its end looks milder.
_LOPSIDED, _LOPSIDED_EVENTS_PER_ROW = 4, 8


class Dominant(NamedTuple):
    """One row is over half of a policy's total."""

    arm: str
    item: int  # its rank in arrival
    buyer: int
    value: float
    share: float


class Heavy(NamedTuple):
    """About this many `rows` carry an arm's variance, which is `share` of both arms'."""

    arm: str
    rows: float
    share: float


class Tails(NamedTuple):
    dominant: Dominant | None
    heavy: Heavy | None
    unseen: str | None  # the arm whose unseen candidates are most of the variance


class _Row(NamedTuple):
    size: float  # w·|u|/p
    item: int
    buyer: int
    value: float


@dataclass
class TailSums:
    """Each field but the first has an entry for GAINED, or treatment, and for LOST, or control."""

    magnitude: float = 0.0  # Σ |u|
    events: Floats = field(default_factory=lambda: np.zeros(3))  # by group: values that are not 0
    totals: Floats = field(default_factory=lambda: np.zeros(2))  # Σ w·|u|/p
    fourth: Floats = field(default_factory=lambda: np.zeros(2))  # Σ y⁴ of `assisted`
    largest: list[_Row] = field(default_factory=lambda: [_Row(0.0, 0, 0, 0.0)] * 2)

    def add(
        self, group: int, u: Floats, y: Floats, weights: Floats, item: Indices, buyer: Indices
    ) -> None:
        """Some of a group's rows. `weights` is (2, rows): w¹/p and w⁰/p."""
        size = np.abs(u)
        self.magnitude += float(size.sum())
        self.events[group] += np.count_nonzero(size)
        if group in ARM_NAMES:
            self.fourth[group] += (y * y) @ (y * y)
        for arm, sizes in enumerate(weights * size):
            self.totals[arm] += sizes.sum()
            k = sizes.argmax()
            row = _Row(float(sizes[k]), int(item[k]), int(buyer[k]), float(u[k]))
            self.largest[arm] = max(self.largest[arm], row)

    def __add__(self, other: "TailSums") -> "TailSums":
        return TailSums(
            self.magnitude + other.magnitude,
            self.events + other.events,
            self.totals + other.totals,
            self.fourth + other.fourth,
            [*map(max, self.largest, other.largest)],
        )


def _dominant(sums: TailSums) -> Dominant | None:
    others = sums.events.sum() - 1
    for arm in sorted(ARM_NAMES, key=lambda arm: -sums.largest[arm].size):
        row = sums.largest[arm]
        outlying = abs(row.value) * others > _OUTLYING * (sums.magnitude - abs(row.value))
        if 2 * row.size > sums.totals[arm] and others > 0 and outlying:
            share = float(row.size / sums.totals[arm])
            return Dominant(ARM_NAMES[arm], row.item, row.buyer, row.value, share)
    return None


def _heavy(sums: TailSums, variances: Floats, weights: Floats) -> Heavy | None:
    arm = int(variances.argmax())
    if not sums.fourth[arm] > 0:
        return None
    rows = float(variances[arm] ** 2 / sums.fourth[arm])
    residual = divide(variances, weights)
    lopsided = residual[arm] > _LOPSIDED * residual.min()
    per_row = _LOPSIDED_EVENTS_PER_ROW if lopsided else _EVENTS_PER_ROW
    if rows >= min(_FEW_ROWS, sums.events[arm] / per_row):
        return None
    return Heavy(ARM_NAMES[arm], rows, float(variances[arm] / variances.sum()))


def _unseen(sources: Sources, uncertainty: Uncertainty) -> str | None:
    squares = sources.unseen.y[ASSISTED, :, 0] ** 2
    arm, variance = int(squares.argmax()), uncertainty.variances[0].effect[ASSISTED, 0]
    return ARM_NAMES[arm] if 2 * squares[arm] > variance > 0 else None


def tails_of(sums: TailSums, moments: Moments, sources: Sources, found: Uncertainty) -> Tails:
    variances, weights = sources.spread.arm_yy[ASSISTED, :, 0], moments.weight_squares[ARMS, 0]
    heavy = None if found.exact[ASSISTED, 0] else _heavy(sums, variances, weights)
    return Tails(_dominant(sums), heavy, _unseen(sources, found))
