"""One large buyer's chances under the arrival-order throttles, on an even grid of what it has left.

Cell k holds the chance that between k and k + 1 widths are left. That is exact where every cost is
a multiple of the width, and close where what is left has a smooth density. Sums that are
likely on their own, and so may tie with the budget, are kept apart as exact atoms.
"""

import numpy as np

from budgetlab.allocation.forward import fitting_end, interleave
from budgetlab.compiled import kernel, summing_kernel
from budgetlab.market import Floats

_LEAST_MASS = 1e-30  # Cells at either end are dropped below it.
_HEAVY = 2e-4
_MOST_ATOMS = int(2 / _HEAVY) + 2


@kernel
def cell_masses(left: Floats, above: Floats) -> Floats:
    """From amounts left, descending and in widths, and the chance of having more than each."""
    masses, point, passed = np.zeros(max(int(left[0]), 0) + 1), 0, 0.0
    for cell in range(len(masses) - 1, 0, -1):
        while point < len(left) and left[point] >= cell:
            point += 1
        reached = 1.0
        if point < len(left):
            share = (left[point - 1] - cell) / (left[point - 1] - left[point])
            reached = above[point - 1] + share * (above[point] - above[point - 1])
        masses[cell], passed = reached - passed, reached
    masses[0] = 1 - passed
    return masses


@summing_kernel
def _blend(own: Floats, stay: float, source: Floats, near: float, far: float, out: Floats) -> float:
    """Fill `out`, and return the sum of `source` after its first."""
    total = 0.0
    for k in range(len(out)):
        out[k] = stay * own[k] + near * source[k] + far * source[k + 1]
        total += source[k + 1]
    return total


@kernel
def _advance(
    mass: Floats, c: float, x: float, stops: bool, low: int, high: int, fresh: Floats
) -> float:
    """Fill fresh[low:high] with what is left after a candidate, and return its chance to fit."""
    whole, part = int(c), c - int(c)
    source = mass[low + whole :]
    fits = _blend(mass[low:], 1 - x, source, x * (1 - part), x * part, fresh[low:high])
    if not stops:  # What cannot pay stays as it is.
        for cell in range(low, whole):
            fresh[cell] += x * mass[cell]
        fresh[whole] += x * part * mass[whole]
    return float(fits + (1 - part) * source[0])


@kernel
def _spill(atoms: Floats, budget: float, mass: Floats, low: int, high: int) -> tuple[int, int, int]:
    """Move the light atoms into cells. Returns how many stay, and the cells now in use."""
    count = 0
    for atom in range(len(atoms)):
        if atoms[atom, 1] >= _HEAVY:
            atoms[count, 0], atoms[count, 1] = atoms[atom, 0], atoms[atom, 1]
            count += 1
            continue
        place = max(budget - atoms[atom, 0] - 0.5, 0.0)
        cell = int(place)
        mass[cell] += atoms[atom, 1] * (cell + 1 - place)
        mass[cell + 1] += atoms[atom, 1] * (place - cell)
        low, high = (min(low, cell), max(high, cell + 2)) if low < high else (cell, cell + 2)
    return count, low, high


@kernel
def cell_chances(
    cost: Floats, probability: Floats, budget: float, stops: bool, before: Floats
) -> Floats:
    """P(kept | drawn) for candidates in arrival order, with the costs and budget in widths.

    `before` holds the cells after an opening. Without one it is empty, and nothing is spent yet.
    """
    chances, size = np.zeros(len(cost)), len(before) or int(budget) + 2
    mass, fresh = np.zeros(2 * size + 2), np.zeros(2 * size + 2)
    low, high, count = 0, len(before), int(len(before) == 0)
    for cell in range(high):
        mass[cell] = before[cell]
    atoms, merged = np.empty((count * _MOST_ATOMS + 1, 2)), np.empty((count * _MOST_ATOMS + 1, 2))
    atoms[0, 0], atoms[0, 1] = 0.0, 1.0
    for candidate in range(len(cost)):
        c, x, chance = cost[candidate], probability[candidate], 0.0
        while high > low and mass[high - 1] < _LEAST_MASS:
            high -= 1
            mass[high] = fresh[high] = 0.0
        while low < high and mass[low] < _LEAST_MASS:
            mass[low] = fresh[low] = 0.0
            low += 1
        if low < high and (stops or c < min(high, budget)):
            reach = min(c, size) if c <= budget else size
            low = max(low - int(reach) - 1, 0)
            chance = _advance(mass, reach, x, stops, low, high, fresh)
            mass, fresh = fresh, mass
        if count:
            fitting = fitting_end(atoms, 0, count, c, budget)
            chance += atoms[:fitting, 1].sum()
            passed_by = count if stops else fitting
            count, _ = interleave(atoms[:count], passed_by, atoms[:fitting], c, x, merged)
            count, low, high = _spill(merged[:count], budget, mass, low, high)
            atoms, merged = merged, atoms
        chances[candidate] = min(chance, 1.0)
    return chances
