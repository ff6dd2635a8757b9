"""What an allocator is told at the start. The first line of its log records it."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from budgetlab.design.problem import Settings
from budgetlab.errors import BudgetlabError, require, require_seed
from budgetlab.formatting import quoted
from budgetlab.market import LARGEST, Floats

Prices = Mapping[str, tuple[float, float]]  # of a unit of budget, and of one item
FORMAT = 1


def forecast_for(buyer_ids: Sequence[str], prices: Prices) -> Floats:
    """(buyers, 2), with NaN for a buyer that the earlier design did not have."""
    forecast = np.array([prices.get(buyer, (math.nan, math.nan)) for buyer in buyer_ids], float)
    require(
        forecast.shape == (len(buyer_ids), 2) and not ((forecast < 0) | np.isinf(forecast)).any(),
        "Give each buyer two finite prices that are at least 0.",
    )
    if np.isnan(forecast).all():
        raise BudgetlabError(
            "The prices are for none of these buyers.\n"
            "Take them from an experiment with the same buyer ids."
        )
    return forecast


@dataclass(frozen=True)
class Header:
    experiment: str
    seed: int
    expected_items: int
    rho: float
    floor: float
    budgets: dict[str, float]
    max_items: dict[str, float] = field(default_factory=dict)
    prices: dict[str, list[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        Settings("paced", self.rho, self.floor)
        require_seed(self.seed)
        require(1 <= self.expected_items < 2**53, "Expected items must be at least 1.")
        require(bool(self.budgets), "Give at least one buyer a budget.")
        for buyer, budget in self.budgets.items():
            require(
                isinstance(buyer, str) and buyer != "", f"A buyer's id must be text, not {buyer!r}."
            )
            require(
                0 <= budget <= LARGEST,
                f"The budget of {quoted(buyer)} must be finite and at least 0.",
            )
        for buyer, cap in self.max_items.items():
            require(
                buyer in self.budgets and 0 <= cap == cap // 1,
                f"max_items for {quoted(buyer)} needs a budget, and a whole number.",
            )

    def line(self) -> bytes:
        return json.dumps({"budgetlab_decisions": FORMAT} | asdict(self)).encode() + b"\n"

    @classmethod
    def parse(cls, name: str, line: bytes) -> "Header":
        try:
            fields: dict[str, Any] = json.loads(line)
            if fields.pop("budgetlab_decisions") > FORMAT:
                raise BudgetlabError(
                    f"{name} was written by a newer budgetlab.\nUpgrade budgetlab to read it."
                )
            return cls(**fields)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise BudgetlabError(
                f"{name} is not a decision log. It was left untouched.\n"
                "Name a log that budgetlab wrote, or a new file."
            ) from None
