"""A confidence sequence: intervals that all hold at once, however often one looks.

It is the asymptotic sequence of Ham, Bojinov, Lindon and Tingley (arXiv 2210.08639), for the effect
on the items so far. Items come in blocks, with a look after each. A block's fit f comes from
earlier blocks alone and its weights are the chances given the past, so its error has mean 0.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from budgetlab.market import Flags, Floats, Ints, Market

LOOKS = 100
_FIRST_BLOCK = 16
# The sequence starts once each arm has this many observations, and both this many that are not 0.
_FEWEST_ROWS, _FEWEST_EVENTS = 10, 20


class Blocks(NamedTuple):
    """(2, blocks): sums over a block's candidates with d > 0, and with d < 0."""

    mass: Floats  # Σ |d| over those that could still be served
    mass_mean: Floats
    unobservable: Floats  # Σ |d| over the others


def block_ends(planned: int, items: int) -> Ints:
    """Short blocks first, so that few items lack a fit; then a hundredth of the planned size."""
    width = math.ceil(planned / LOOKS)
    early = _FIRST_BLOCK * 2 ** np.arange(40)
    late = np.ceil(width * LOOKS * 1.01 ** np.arange(2500)).astype(np.int64)
    ends = np.concatenate([early[early < width], width * np.arange(1, LOOKS), late])
    return np.append(np.unique(ends[ends < items]), items)


def block_of(ends: Ints, item: Ints) -> Ints:
    return np.searchsorted(ends, item, side="right")


def block_sums(market: Market, observable: Flags, ends: Ints, first_item: int = 0) -> Floats:
    """(3, 2, blocks): the fields of Blocks."""
    cuts = market.item_start[np.clip(np.append(0, ends) - first_item, 0, market.items)]
    sums = np.zeros((3, 2, len(ends)))
    for block in range(len(ends)):
        rows = slice(cuts[block], cuts[block + 1])
        difference = market.treatment[rows] - market.control[rows]
        for side, mass in enumerate((np.maximum(difference, 0), np.maximum(-difference, 0))):
            seen = mass * observable[rows]
            sums[:, side, block] = seen.sum(), seen @ market.mean[rows], (mass - seen).sum()
    return sums


_INSIDE = (1, 2, 5, *range(10, 100, 10))  # per cent of a period


def looks_inside(planned: int, items: int) -> list[int]:
    """The items before each look inside a period. Earlier looks stay put as items arrive."""
    ends = {math.ceil(planned * share / 100) for share in _INSIDE}
    return [*sorted(end for end in ends if end < items), items] if items else []


@dataclass(frozen=True)
class Boundary:
    """The sequence at one look."""

    alpha: float
    growth: float  # S, over the S at which η was fixed

    @property
    def _mixed(self) -> float:
        """Sη², with η such that the sequence is tightest when S has trebled."""
        log = -2 * math.log(self.alpha)
        return (log + math.log1p(log)) / 3 * self.growth

    @property
    def _quantile(self) -> float:
        return -NormalDist().inv_cdf(self.alpha / 2)

    @property
    def stretch(self) -> float:
        """Its half-width over the ordinary one. That is always above 1."""
        log = math.log1p(self._mixed) - 2 * math.log(self.alpha)
        return math.sqrt((1 + 1 / self._mixed) * log) / self._quantile

    @np.errstate(all="ignore")
    def p_value(self, effect: Floats, half_width: Floats) -> Floats:
        """Under α exactly where the sequence, of this `half_width`, leaves out 0."""
        score = np.where(effect == 0, 0 * half_width, effect / half_width)
        score = score * self.stretch * self._quantile
        log = math.log1p(self._mixed) / 2 - score**2 / (2 + 2 / self._mixed)
        chance: Floats = np.clip(np.exp(log), 1e-300, 1)
        return chance
