"""A confidence sequence: intervals that all hold at once, however often one looks.

Each look is the ordinary interval for the effect so far, stretched to the boundary of Ham, Bojinov,
Lindon and Tingley (arXiv 2210.08639): √((Sη² + 1)/η² · log((Sη² + 1)/α²)). S is (h/z)², with h the
ordinary half-width, so whatever makes that interval cautious makes the sequence so too.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from budgetlab.market import Floats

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
