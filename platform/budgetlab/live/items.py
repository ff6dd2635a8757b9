"""Check one arriving item. It is on the serving path, so it uses plain Python."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple
from uuid import UUID

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted
from budgetlab.market import LARGEST, ROUNDING, ramp_cost


class Candidate(NamedTuple):
    buyer_id: str
    cost: float  # the listed one
    control: float
    treatment: float
    mean: float | None
    sd: float | None
    control_cost: float | None = None  # with two prices, for a policy that has a share
    treatment_cost: float | None = None

    def charge(self, exposure: float | None) -> float:
        if exposure is None or self.control_cost is None:
            return self.cost
        weights: Any = ((1 - exposure) * self.control, exposure * self.treatment)
        prices: Any = (self.control_cost, self.cost)
        return float(ramp_cost(*weights, *prices))


_PLAIN, _WHOLE = (int, float), 1 + ROUNDING
_OPTIONAL = (("cost", 0), ("mean", -LARGEST), ("sd", 0), ("control_cost", 0), ("treatment_cost", 0))
_JSON_KINDS: dict[type, str] = {str: "text", list: "a list", dict: "an object"}


def described(value: Any) -> str:
    """For a message about a value that has the wrong type."""
    if value is None:
        return "missing"
    kind = _JSON_KINDS.get(type(value), f"of the type {type(value).__name__}")
    return f"{quoted(value)}, which is {kind}"


def as_id(name: str, value: Any) -> str:
    if type(value) is str and value.isascii() and value:
        return value
    if isinstance(value, Integral) and not isinstance(value, bool):
        return str(int(value))
    if isinstance(value, str) and value and value.encode(errors="replace").decode() == value:
        return str.__str__(value)
    if isinstance(value, UUID):
        return str(value)
    found = "empty" if isinstance(value, str) and not value else described(value)
    raise BudgetlabError(f"{name} is {found}. Give it as Unicode text, or as a whole number.")


def as_number(name: str, value: Any, lowest: float = 0, highest: float = LARGEST) -> float:
    """Python's, NumPy's, a Decimal or a Fraction. Text is refused, since 1,500 is ambiguous."""
    try:
        if isinstance(value, str | bytes | complex) or getattr(value, "shape", None):
            raise TypeError
        number = float(value)
    except TypeError:
        raise BudgetlabError(f"{name} is {described(value)}. Give a number.") from None
    except (OverflowError, ValueError):
        number = math.nan
    if not lowest <= number <= highest:
        raise BudgetlabError(
            f"{name} is {quoted(value)}. Give a number from {lowest:g} to {highest:.4g}."
        )
    return number


def _number(
    buyer: str, name: str, value: Any, lowest: float = 0, highest: float = LARGEST
) -> float:
    if type(value) in _PLAIN and lowest <= value <= highest:
        return float(value)
    return as_number(f"{name} for buyer {quoted(buyer)}", value, lowest, highest)


def _any_candidate(buyer: str, given: Mapping[str, Any]) -> Candidate:
    """A policy with a share and no price of its own pays `cost`."""
    control = _number(buyer, "control", given.get("control"), 0, _WHOLE)
    treatment = _number(buyer, "treatment", given.get("treatment"), 0, _WHOLE)
    cost, mean, sd, first, second = [
        None if (value := given.get(name)) is None else _number(buyer, name, value, lowest)
        for name, lowest in _OPTIONAL
    ]
    if first is None and second is None and (cost is not None or control or treatment):
        return Candidate(buyer, _number(buyer, "cost", cost), control, treatment, mean, sd)
    offered = [first, second]
    first = _number(buyer, "control_cost", cost if first is None else first) if control else None
    second = (
        _number(buyer, "treatment_cost", cost if second is None else second) if treatment else None
    )
    if cost is None:
        prices = [first, second] if control or treatment else offered
        cost = min([price for price in prices if price is not None], default=0.0)
    return Candidate(buyer, cost, control, treatment, mean, sd, first, second)


def checked_candidates(candidates: Iterable[Mapping[str, Any]]) -> list[Candidate]:
    """In the byte order of their buyers, which is the order of the draw."""
    found: list[Candidate] = []
    buyers, controls, treatments = set(), 0.0, 0.0
    try:
        for given in candidates:
            get: Any = given.get
            buyer, cost = as_id("buyer_id", get("buyer_id")), get("cost")
            control, treatment, mean, sd = get("control"), get("treatment"), get("mean"), get("sd")
            usual = (
                type(cost) is float
                and 0 <= cost <= LARGEST
                and type(control) in _PLAIN
                and type(treatment) in _PLAIN
                and 0 <= control <= 1
                and 0 <= treatment <= 1
                and (mean is None or (type(mean) is float and -LARGEST <= mean <= LARGEST))
                and (sd is None or (type(sd) is float and 0 <= sd <= LARGEST))
                and "control_cost" not in given
                and "treatment_cost" not in given
            )
            candidate = (
                tuple.__new__(Candidate, (buyer, cost, control, treatment, mean, sd, None, None))
                if usual
                else _any_candidate(buyer, given)
            )
            found.append(candidate)
            buyers.add(buyer)
            controls += candidate.control
            treatments += candidate.treatment
    except (AttributeError, TypeError):
        raise BudgetlabError(
            "candidates must be a list of objects with buyer_id, cost, control and treatment."
        ) from None
    if len(buyers) < len(found):
        raise BudgetlabError("A buyer is repeated. Give each buyer one candidate.")
    if controls > _WHOLE or treatments > _WHOLE:
        raise BudgetlabError(
            "A policy's shares add up to more than 1. It gives out an item at most once."
        )
    found.sort()
    return found
