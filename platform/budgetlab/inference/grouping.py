"""Sums by slice and by key, for rows that are taken a piece at a time."""

from dataclasses import dataclass

import numpy as np

from budgetlab.market import Floats, Indices, Ints, group_sums


class BySlice:
    """Rows that lie in the order of their slices. The last axis counts rows, or slices."""

    def __init__(self, slices: Ints | Indices) -> None:
        self.slices = slices
        self._alone = slices[0] == slices[-1]
        changing = slices[:1] if self._alone else slices
        self._starts = np.append(0, np.flatnonzero(changing[1:] != changing[:-1]) + 1)
        self.present = slices[self._starts]

    def at(self, values: Floats) -> Floats:
        """Each row's value, which for a single slice is left to broadcast."""
        return values[..., self.present if self._alone else self.slices]

    def reduce(self, how: np.ufunc, terms: Floats) -> Floats:
        reduced: Floats = how.reduceat(terms, self._starts, axis=-1)
        return reduced

    def add(self, sums: Floats, terms: Floats, factor: Floats | None = None) -> None:
        """Add each slice's Σ terms·factor to `sums`."""
        if factor is not None and self._alone:
            sums[..., self.present[0]] += np.vecdot(terms, factor)
        else:
            sums[..., self.present] += self.reduce(
                np.add, terms if factor is None else terms * factor
            )


def numbered_keys(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys in ascending order, and each row's place among them."""
    least = keys.min() if len(keys) else 0
    if len(keys) and keys.max() - least < 4 * len(keys):  # Counting is far quicker than sorting.
        seen = np.bincount(keys - least) > 0
        return np.flatnonzero(seen) + least, (np.cumsum(seen) - 1)[keys - least]
    return np.unique(keys, return_inverse=True)


@dataclass(frozen=True)
class Keyed:
    """Sums for the few keys, of many, that occur."""

    keys: Ints
    sums: Floats  # (fields, keys)

    @classmethod
    def of(cls, keys: Ints, terms: Floats | list[Floats]) -> "Keyed":
        distinct, place = numbered_keys(keys)
        sums = [group_sums(place, each, len(distinct)) for each in terms]
        return cls(distinct, np.reshape(sums, (len(terms), len(distinct))))

    @classmethod
    def merged(cls, pieces: list["Keyed"], fields: int) -> "Keyed":
        keys = np.concatenate([np.zeros(0, np.int64), *(piece.keys for piece in pieces)])
        return cls.of(keys, np.hstack([np.zeros((fields, 0)), *(piece.sums for piece in pieces)]))

    def __add__(self, other: "Keyed") -> "Keyed":
        return Keyed.merged([self, other], len(self.sums))
