"""Check one arriving item. It is on the serving path, so it uses plain Python."""

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted
from budgetlab.market import LARGEST, ROUNDING

NUMBERS = ("cost", "control", "treatment", "mean", "sd")
# buyer_id, then NUMBERS; mean and sd may be None.
Candidate = tuple[str, float, float, float, float | None, float | None]
_RANGES = {"cost": (0, LARGEST), "mean": (-LARGEST, LARGEST), "sd": (0, LARGEST)}


def as_id(name: str, value: Any) -> str:
    if type(value) is str and value.isascii() and value:
        return value
    if isinstance(value, Integral) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, str) and value and value.encode(errors="replace").decode() == value:
        return str(value)
    raise BudgetlabError(
        f"{name} is {'missing' if value in (None, '') else 'not an id'}. Give it as text that is "
        "not empty."
    )


def _as_number(buyer: str, name: str, value: Any) -> float | None:
    lowest, highest = _RANGES.get(name, (0, 1 + ROUNDING))
    if value is None and name in ("mean", "sd"):
        return None
    if not isinstance(value, Real) or not lowest <= value <= highest:  # type: ignore[operator]
        found = "missing" if value is None else quoted(value)
        raise BudgetlabError(
            f"{name} for buyer {quoted(buyer)} is {found}. Give a number from {lowest:g} to "
            f"{highest:g}."
        )
    return float(value)


def checked_candidates(candidates: Iterable[Mapping[str, Any]]) -> list[Candidate]:
    """In the byte order of their buyers, which is the order of the draw."""
    found: list[Any] = []
    controls = treatments = 0.0
    try:
        for candidate in candidates:
            get = candidate.get
            buyer = as_id("buyer_id", get("buyer_id"))
            cost, control, treatment, mean, sd = values = (
                get("cost"),
                get("control"),
                get("treatment"),
                get("mean"),
                get("sd"),
            )
            usual = (
                type(cost) is float
                and 0 <= cost <= LARGEST
                and type(control) in (int, float)
                and type(treatment) in (int, float)
                and 0 <= control <= 1  # type: ignore[operator]
                and 0 <= treatment <= 1  # type: ignore[operator]
                and (mean is None or (type(mean) is float and -LARGEST <= mean <= LARGEST))
                and (sd is None or (type(sd) is float and 0 <= sd <= LARGEST))
            )
            found.append(
                (
                    buyer,
                    *(
                        values
                        if usual
                        else (
                            _as_number(buyer, *pair) for pair in zip(NUMBERS, values, strict=True)
                        )
                    ),
                )
            )
            controls, treatments = controls + found[-1][2], treatments + found[-1][3]
    except (AttributeError, TypeError):
        raise BudgetlabError(
            "candidates must be a list of objects with buyer_id, cost, control and treatment."
        ) from None
    if len({candidate[0] for candidate in found}) < len(found):
        raise BudgetlabError("A buyer is repeated. Give each buyer one candidate.")
    if max(controls, treatments) > 1 + ROUNDING:
        raise BudgetlabError(
            "A policy's shares add up to more than 1. It gives out an item at most once."
        )
    found.sort()
    return found
