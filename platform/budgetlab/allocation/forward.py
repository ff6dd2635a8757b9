"""One large buyer's chances under the arrival-order throttles, where an even grid will not do.

The distribution of spend is a list of atoms, rows of (spend, mass) in ascending order of spend.
Under a cap there is one such list, a layer, for each number of items kept.
Each candidate doubles the atoms; then runs of light ones are replaced by two that keep their mass,
mean, variance and skew. Heavy atoms stay as they are, so lumpy costs lose nothing.
"""

import math

import numpy as np

from budgetlab.compiled import inlined, kernel
from budgetlab.market import Floats

# A run holds at most this share of the mass below it, which bounds a chance's relative error.
_RUN_SHARE = 0.012
_SMALL_CHANCE = 0.1  # below it, runs grow coarser
_UNRESOLVED = 1e-14  # a share of the mass too small to be worth more atoms
_LEAST_MASS = 1e-100  # keeps what is possible from rounding to impossible


@kernel
def fitting_end(atoms: Floats, start: int, end: int, cost: float, budget: float) -> int:
    """The end of the atoms in start:end that leave room for the cost."""
    while start < end:
        middle = (start + end) // 2
        if atoms[middle, 0] + cost <= budget:
            start = middle + 1
        else:
            end = middle
    return start


@kernel
def interleave(
    staying: Floats, passed_by: int, moving: Floats, cost: float, x: float, merged: Floats
) -> tuple[int, float]:
    """Merge a layer's old atoms with those that take the candidate; return their count and mass.

    The first `passed_by` old atoms stay only if the candidate is not drawn.
    """
    stay, move, count, total = (passed_by if x >= 1 else 0), 0, 0, 0.0
    last = -1.0
    while stay < len(staying) or move < len(moving):
        stay_spend = staying[stay, 0] if stay < len(staying) else np.inf
        move_spend = moving[move, 0] + cost if move < len(moving) else np.inf
        if stay_spend <= move_spend:
            spend, mass = stay_spend, staying[stay, 1] * (1 - x if stay < passed_by else 1.0)
            stay += 1
        else:
            spend, mass = move_spend, moving[move, 1] * x
            move += 1
        total += mass
        if spend <= last * (1 + 1e-13):  # the same sum, added up in another order
            merged[count - 1, 1] += mass
        else:
            merged[count, 0], merged[count, 1] = spend, max(mass, _LEAST_MASS)
            count += 1
            last = spend
    return count, total


@inlined
def _two_atoms(atoms: Floats, start: int, end: int, mass: float, out: Floats, count: int) -> None:
    """Write a run's two-point Gauss quadrature, whose points lie within the run."""
    low, width = atoms[start, 0], atoms[end - 1, 0] - atoms[start, 0]
    first, second, third, scale = 0.0, 0.0, 0.0, 1 / width
    for atom in range(start + 1, end):
        offset = (atoms[atom, 0] - low) * scale
        first += atoms[atom, 1] * offset
        second += atoms[atom, 1] * offset * offset
        third += atoms[atom, 1] * offset * offset * offset
    mean = first / mass
    variance = max(second / mass - mean * mean, 1e-12)
    lean = (third / mass - mean * (3 * variance + mean * mean)) / (2 * variance)
    reach = math.sqrt(variance + lean * lean)
    upper = mass * (reach - lean) / (2 * reach)
    out[count, 0] = low + width * min(max(mean + lean - reach, 0.0), 1.0)
    out[count + 1, 0] = low + width * min(max(mean + lean + reach, 0.0), 1.0)
    out[count, 1], out[count + 1, 1] = mass - upper, upper


@kernel
def _thin(atoms: Floats, layer_mass: float, live_mass: float, out: Floats) -> int:
    """Copy a layer to `out` with fewer atoms, and count them. The least spend always stays."""
    # Layers err independently, so a light one may be coarser.
    share = _RUN_SHARE * math.sqrt(live_mass / layer_mass)
    start, count, below = 0, 0, 0.0
    while start < len(atoms):
        fine = share * math.sqrt(below * max(below, _SMALL_CHANCE * layer_mass))
        heaviest = max(min(fine, below), _UNRESOLVED * live_mass) if start else 0.0
        end, mass = start + 1, atoms[start, 1]
        while end < len(atoms) and mass + atoms[end, 1] <= heaviest:
            mass += atoms[end, 1]
            end += 1
        if end - start > 2:
            _two_atoms(atoms, start, end, mass, out, count)
            count += 2
        else:
            end, mass = start + 1, atoms[start, 1]
            out[count, 0], out[count, 1] = atoms[start, 0], mass
            count += 1
        below += mass
        start = end
    return count


@kernel
def arrival_chances(
    cost: Floats, probability: Floats, budget: float, cap: float, stops: bool
) -> Floats:
    """P(kept | drawn) for candidates in arrival order. The cap is a whole number, or infinite."""
    chances = np.zeros(len(cost))
    rise = 1 if cap < len(cost) else 0  # layers climbed by keeping a candidate
    layers = int(cap) if rise else 1
    atoms, fresh, merged = np.zeros((1, 2)), np.empty((1, 2)), np.empty((1, 2))
    atoms[0, 1] = live_mass = 1.0
    # Layer k is atoms[starts[k]:starts[k + 1]], for k from lowest to highest.
    starts, fresh_starts = np.zeros(layers + 2, np.int64), np.zeros(layers + 2, np.int64)
    fitting = np.zeros(layers + 1, np.int64)
    starts[1], lowest, highest = 1, 0, min(0, layers - 1)

    for candidate in range(len(cost)):
        c, x = cost[candidate], probability[candidate]
        chance = 0.0
        for layer in range(lowest, highest + 1):
            fitting[layer] = fitting_end(atoms, starts[layer], starts[layer + 1], c, budget)
            for atom in range(starts[layer], fitting[layer]):
                chance += atoms[atom, 1]
        chances[candidate] = min(chance, 1.0)
        if lowest > highest or (chance == 0 and not stops):
            continue

        held = starts[highest + 1]
        if len(fresh) < 2 * held:
            fresh = np.empty((3 * held, 2))
        if len(merged) < 2 * held:
            merged = np.empty((3 * held, 2))
        starts[highest + 2] = fitting[highest + 1] = held
        highest = min(highest + rise, layers - 1)
        count, total = 0, 0.0
        for layer in range(lowest, highest + 1):
            staying = atoms[starts[layer] : starts[layer + 1]]
            passed_by = len(staying) if stops else fitting[layer] - starts[layer]
            source = layer - rise
            moving = atoms[starts[source] : fitting[source]] if source >= lowest else atoms[:0]
            size, mass = interleave(staying, passed_by, moving, c, x, merged)
            fresh_starts[layer] = count
            if count == 0 or mass > _UNRESOLVED * _UNRESOLVED * live_mass:
                count += _thin(merged[:size], mass, live_mass, fresh[count:])
                total += mass
        fresh_starts[highest + 1] = count
        atoms, fresh, starts, fresh_starts, live_mass = fresh, atoms, fresh_starts, starts, total
        while lowest <= highest and starts[lowest + 1] == 0:
            lowest += 1
        while lowest <= highest and starts[highest] == count:
            highest -= 1
    return chances
