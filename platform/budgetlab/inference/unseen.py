"""What an arm may have missed, where its observations are unlike its other candidates.

The observations show nothing of such a miss, so it counts in the variance as one more of them.
"""

import numpy as np

from budgetlab.inference.fit import FEWEST_FOR_INTERVAL, FEWEST_FOR_SLOPE, Fit, least_squares
from budgetlab.inference.moments import ARMS, TWINS, Terms, divide
from budgetlab.market import Floats

_ROUNDING = 1e-6
_BEYOND_CHANCE = 4  # standard errors
_CHEAPEST = 0.01  # of an arm's mean cost. Observations that are free give no rate per unit of cost.


def _by_prediction(fit: Fit) -> Floats:
    """(3, n): the share of a group's total that is missed if utility grows with the prediction,
    where all of its observations have one prediction and its other candidates do not."""
    line = fit.line
    blind = (fit.moments.rows >= FEWEST_FOR_SLOPE) & (line.leverage_slope == 0)
    larger = np.maximum(np.abs(line.centre), np.abs(line.centre + line.drift))
    return np.where(blind, divide(-line.drift, larger), 0.0)


def _by_cost(fit: Fit) -> Floats:
    """(3, n): the same if utility grows with cost, and dear candidates went unseen.

    The fit that estimates utility also estimates cost, whose true mean is known. What it misses of
    that, beyond chance, the predictions do not account for.
    """
    sums, population = fit.moments, fit.population
    design = (sums.rows, sums.weight, sums.weight_m, sums.weight_mm)
    line = least_squares(fit.line.centre, population.mass, (*design, sums.weight_c, sums.weight_mc))
    unexplained = sums.weight_cc - line.intercept * sums.weight_c - line.slope * sums.weight_mc
    variance = np.maximum(unexplained * line.leverage, 0) * sums.weight_squares * line.leverage**2
    true = divide(population.mass_cost, population.mass)
    missed = np.maximum(true - line.intercept - _BEYOND_CHANCE * np.sqrt(variance), 0)
    share = divide(missed, np.maximum(line.intercept, _CHEAPEST * true))
    return np.where(sums.rows >= FEWEST_FOR_INTERVAL, share, 0.0)


@np.errstate(all="ignore")
def unseen_terms(fit: Fit) -> Terms:
    """(3, 2, n): for each of the twin estimators and each arm."""
    by_prediction, by_cost = _by_prediction(fit), _by_cost(fit)
    share = np.where(by_cost > np.abs(by_prediction), by_cost, by_prediction)
    missed = np.where(np.abs(share) > _ROUNDING, share * fit.line.intercept, 0)
    error = (missed * fit.population.mass)[ARMS]
    signs = Terms(y=np.array([[1], [-1]]), z=np.array([[0], [1]]))
    return Terms(*(np.broadcast_to(error * sign, (TWINS, *error.shape)) for sign in signs))
