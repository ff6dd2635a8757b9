"""Say what a design can detect, and what it costs."""

import math

from budgetlab.design.problem import default_throttle
from budgetlab.errors import require, require_alpha, require_choice
from budgetlab.execution.work import working
from budgetlab.names import THROTTLES
from budgetlab.recording.plans import make_plan
from budgetlab.results.plan import Plan
from budgetlab.store.target import Target


def plan(
    target: Target,
    name: str | None,
    *,
    effect: float | None,
    alpha: float,
    power: float,
    throttle: str | None,
) -> Plan:
    require_choice("throttle", throttle or "random", THROTTLES)
    require_alpha(alpha)
    require(alpha < power < 1, f"The power must be above alpha and below 1, not {power}.")
    require(effect is None or math.isfinite(effect), "The effect must be a finite number.")
    with working(target) as work:
        design = work.catalog.design(name)
        return make_plan(
            work,
            design,
            throttle or default_throttle(design.method),
            effect,
            alpha,
            power,
        )
