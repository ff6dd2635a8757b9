"""What `optimal` and `paced` share. Each takes arrays, or is compiled for one candidate at a time.

An exposure R enters as two numbers: `share`, treatment's part of the mixture that is known to fit
the budgets (R, or ½ without an exposure), and `kept`, what stays of control (1 − R, or 0).
"""

import numpy as np

from budgetlab.market import Floats


def residual_weight(difference: Floats, scale: Floats, sd: Floats, rho: float) -> Floats:
    """a = d²(σ² + ρ²·scale²): over p, a candidate's part in the variance of `assisted`."""
    return difference**2 * (sd**2 + (rho * scale) ** 2)


def cost_scale(cost: Floats, mean_cost: float) -> Floats:
    """√(c² + c̄²), which stands in for μ where there is none. It is 1 if everything is free."""
    return np.sqrt(cost**2 + (mean_cost**2 + (mean_cost == 0)))


def mixture(control: Floats, treatment: Floats, share: float) -> Floats:
    return control + share * (treatment - control)


def lower_bound(
    control: Floats, treatment: Floats, mixed: Floats, floor: float, kept: float
) -> Floats:
    """ℓ keeps what both policies would do, and bounds the weights should a prediction be wrong."""
    return np.maximum(np.maximum(np.minimum(control, treatment), kept * control), floor * mixed)


def item_capacity(control_total: Floats, kept: float) -> Floats:
    """The most that an item's Σ x may be: leaving it unserved is also what control does."""
    return 1 - kept * np.maximum(1 - control_total, 0.0)
