"""Correct p-values for having looked at a family of metrics or segments."""

import numpy as np

from budgetlab.market import Floats


def holm(p_values: Floats) -> Floats:
    """Holm's (1979) step-down adjustment over all entries. A NaN is no test, and stays NaN."""
    flat = np.asarray(p_values, np.float64).ravel()
    tests = np.count_nonzero(~np.isnan(flat))
    order = np.argsort(flat, kind="stable")[:tests]
    adjusted = np.full(len(flat), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(flat[order] * np.arange(tests, 0, -1)), 1)
    return adjusted.reshape(np.shape(p_values))
