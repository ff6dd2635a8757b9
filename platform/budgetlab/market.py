"""A market as arrays: the one shape that all the numerics share."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]

# Sums may pass a budget, or an item's total of 1, by this share, for rounding.
ROUNDING = 1e-9
# No input may be larger, so that squares and their sums stay finite.
LARGEST = 1e100
_CANDIDATE_COLUMNS = ("buyer", "cost", "control", "treatment", "mean", "sd")
_PIECE_ITEMS = 1 << 15
_PAIRS_AT_ONCE = 1 << 18


class Use(NamedTuple):
    """The columns of a (buyers, 2) array of usage, limits or prices, by name."""

    spend: Floats
    items: Floats

    @classmethod
    def of(cls, array: Floats) -> "Use":
        return cls(*array.T)


def spend_limit(budget: Floats) -> Floats:
    return budget * (1 + ROUNDING)


def over_limits(usage: Floats, limits: Floats) -> Flags:
    """(buyers,): whether spend or the item count passes its limit by more than rounding."""
    return np.asarray((usage > spend_limit(limits)).any(axis=1))


def group_sums(group: Ints | Indices, values: Floats | Flags, groups: int = 0) -> Floats:
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def group_starts(group: Ints | Indices, groups: int) -> Ints:
    """Where each group begins, and the last ends, once rows are sorted by `group`."""
    starts = np.zeros(groups + 1, np.int64)
    np.cumsum(np.bincount(group, minlength=groups), out=starts[1:])
    return starts


@dataclass(frozen=True)
class TwoPrices:
    """(candidates,): what each policy would charge; 0 where it has no share."""

    control: Floats
    treatment: Floats
    listed: Floats  # the stored cost: by default the lowest among the policies that use it


def ramp_cost(kept: Floats, moved: Floats, control_cost: Floats, listed: Floats) -> Floats:
    """The average of control's price, weighted (1 − R)·w⁰, and the listed one, weighted R·w¹."""
    total = kept + moved
    charged: Floats = listed + (control_cost - listed) * kept / (total + (total == 0))
    return charged


@dataclass(frozen=True)
class Market:
    """Candidates sorted by their item's arrival, then by buyer.

    Item i owns candidates item_start[i]:item_start[i + 1], possibly none. Buyers are numbered in
    the byte order of their ids. Without predictions, `mean` is 1 and `sd` is 0.
    """

    item_start: Ints  # (items + 1,)
    buyer: Indices  # (candidates,), as are the next five
    cost: Floats
    control: Floats
    treatment: Floats
    mean: Floats
    sd: Floats
    budget: Floats  # (buyers,)
    max_items: Floats  # (buyers,); infinite where there is no cap
    _: KW_ONLY
    has_mean: bool = True
    prices: TwoPrices | None = None  # `cost` is what the experiment charges and throttles on.

    def at_exposure(self, exposure: float | None) -> "Market":
        """With two prices, a ramp charges close to what control would."""
        if exposure is None or self.prices is None:
            return self
        kept, moved = (1 - exposure) * self.control, exposure * self.treatment
        return replace(self, cost=ramp_cost(kept, moved, self.prices.control, self.prices.listed))

    def revenue_given_up(self, chances: Floats, share: float) -> float:
        """Against each policy's own price, for its part of a mixture with `share` of treatment."""
        if self.prices is None:
            return 0.0
        kept, moved = (1 - share) * self.control, share * self.treatment
        own = ramp_cost(kept, moved, self.prices.control, self.prices.treatment)
        return float(((own - self.cost) * chances).sum())

    def pieces(self) -> Iterator[tuple[slice, "Market"]]:
        """Runs of whole items with their candidates' places, so that sums need little memory."""
        size = max(_PIECE_ITEMS, self.buyers)
        for first in range(0, max(self.items, 1), size):
            starts = self.item_start[first : first + size + 1]
            rows, prices = slice(starts[0], starts[-1]), self.prices
            yield (
                rows,
                replace(
                    self,
                    item_start=starts - starts[0],
                    prices=prices and TwoPrices(*(each[rows] for each in vars(prices).values())),
                    **{name: getattr(self, name)[rows] for name in _CANDIDATE_COLUMNS},
                ),
            )

    @property
    def listed_cost(self) -> Floats:
        """The stored cost, which no design changes."""
        return self.cost if self.prices is None else self.prices.listed

    @property
    def prediction(self) -> Floats:
        """What utility is taken to grow with: `mean`, or without one the cost."""
        return self.mean if self.has_mean else self.listed_cost

    @property
    def items(self) -> int:
        return len(self.item_start) - 1

    @property
    def buyers(self) -> int:
        return len(self.budget)

    @property
    def candidates(self) -> int:
        return len(self.cost)

    @property
    def item(self) -> Indices:
        """Each candidate's item."""
        return np.repeat(np.arange(self.items, dtype=np.int32), np.diff(self.item_start))

    @property
    def difference(self) -> Floats:
        """d = treatment − control, so that the effect is Σ d·u."""
        return self.treatment - self.control

    @cached_property
    def reachable(self) -> Flags:
        """Whether the buyer could take this candidate if it took nothing else."""
        limit = np.where(self.max_items >= 1, spend_limit(self.budget), -1.0)
        return self.cost <= limit[self.buyer]

    def used_cost(self) -> tuple[float, int]:
        """The listed cost of the candidates that a policy uses, and their number: c̄'s two sums."""
        used = (self.control > 0) | (self.treatment > 0)
        return float(self.listed_cost.sum(where=used)), int(np.count_nonzero(used))

    def per_buyer(self, values: Floats) -> Floats:
        return group_sums(self.buyer, values, self.buyers)

    def per_item(self, values: Floats) -> Floats:
        return group_sums(self.item, values, self.items)

    def usage(self, shares: Floats) -> Floats:
        """(buyers, 2): the expected spend and item count of a policy or a design."""
        return np.column_stack([self.per_buyer(self.cost * shares), self.per_buyer(shares)])

    @property
    def limits(self) -> Floats:
        """(buyers, 2): what `usage` must stay within."""
        return np.column_stack([self.budget, self.max_items])

    def find(self, item: Ints, buyer: Ints) -> Ints:
        """The candidate of each (item, buyer) pair, or −1. Either may be −1 itself."""
        firsts = np.arange(self.items, dtype=np.int64) * self.buyers
        keys = np.repeat(firsts, np.diff(self.item_start))
        keys += self.buyer
        return find_pairs(keys, item, buyer, self.buyers)


def find_pairs(keys: Ints, item: Ints, buyer: Ints, buyers: int) -> Ints:
    """Places in the ascending `keys`, which are item·buyers + buyer."""
    found = np.full(len(item), -1)
    for first in range(0, len(item) if len(keys) else 0, _PAIRS_AT_ONCE):
        rows = slice(first, first + _PAIRS_AT_ONCE)
        known = (item[rows] >= 0) & (buyer[rows] >= 0)
        wanted = np.where(known, item[rows].astype(np.int64) * buyers + buyer[rows], -1)
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        found[rows] = np.where(keys[places] == wanted, places, -1)
    return found
