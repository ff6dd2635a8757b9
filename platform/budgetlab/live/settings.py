"""What an allocator is told: at the start, which its log's first line records, and each period."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from budgetlab.design.problem import Settings
from budgetlab.errors import BudgetlabError, require, require_seed
from budgetlab.formatting import quoted
from budgetlab.inputs.layout import NO_LIMIT
from budgetlab.live.items import as_id, as_number, described
from budgetlab.market import LARGEST, Floats

Prices = Mapping[str, tuple[float, float]]  # of a unit of budget, and of one item
Budgets = Mapping[str, float]  # by buyer; infinite for no limit
Caps = Mapping[str, float | None]  # on each buyer's items; None for no cap
FORMAT = 2


def forecast_for(buyer_ids: Sequence[str], prices: Prices) -> Floats:
    """(buyers, 2), with NaN for a buyer that the earlier design did not have."""
    forecast = np.array([prices.get(buyer, (math.nan, math.nan)) for buyer in buyer_ids], float)
    if np.isnan(forecast).all():
        raise BudgetlabError(
            "The prices are for none of these buyers.\n"
            "Take them from an experiment with the same buyer ids."
        )
    require(
        forecast.shape == (len(buyer_ids), 2) and not ((forecast < 0) | np.isinf(forecast)).any(),
        "Give each buyer two finite prices that are at least 0.",
    )
    return forecast


def _by_buyer(name: str, given: Any) -> dict[str, Any]:
    require(
        hasattr(given, "items"),
        f'{name} is {described(given)}. Give it by buyer, as in {{"acme": 120}}.',
    )
    found = {as_id(f"A buyer's id in {name}", buyer): value for buyer, value in given.items()}
    require(len(found) == len(given), f"A buyer is repeated in {name}. Give each one once.")
    return found


def _limit(name: str, value: Any) -> float:
    if isinstance(value, str):
        with suppress(ValueError):
            value = math.inf if value.strip().lower() == NO_LIMIT else float(value)
    require(
        value is not None and not isinstance(value, bool),
        f'{name} is {described(value)}. Give a number, or "{NO_LIMIT}" for no limit.',
    )
    if isinstance(value, float) and value == math.inf:
        return math.inf
    return as_number(name, value)


def _budgets(given: Any) -> dict[str, float]:
    amounts = _by_buyer("budgets", given)
    require(bool(amounts), "Give at least one buyer a budget.")
    return {buyer: _limit(f"The budget of {quoted(buyer)}", amounts[buyer]) for buyer in amounts}


def _caps(given: Any) -> dict[str, float]:
    amounts = {b: cap for b, cap in _by_buyer("max_items", given).items() if cap is not None}
    caps = {buyer: _limit(f"max_items for {quoted(buyer)}", amounts[buyer]) for buyer in amounts}
    return {buyer: cap for buyer, cap in caps.items() if cap < math.inf}


def _prices(given: Any) -> dict[str, tuple[float, float]]:
    prices = {}
    for buyer, pair in _by_buyer("prices", given).items():
        require(np.shape(pair) == (2,), "Give each buyer two finite prices that are at least 0.")
        name = f"A price of {quoted(buyer)}"
        prices[buyer] = (as_number(name, pair[0], 0, 1e300), as_number(name, pair[1], 0, 1e300))
    return prices


def plain(name: str, value: Any) -> Any:
    """An argument or a logged field as Python's own types, whichever the caller used."""
    match name:
        case "budgets":
            return _budgets(value)
        case "max_items":
            return _caps(value)
        case "prices":
            return _prices(value)
        case "experiment":
            return value if isinstance(value, str) and not value else as_id(name, value)
        case "seed":
            require_seed(value)
            return int(value)
        case "expected_items":
            count = as_number(name, value, -math.inf, 2**53 - 1)
            require(count >= 1, "Expected items must be at least 1.")
            return int(count)
        case _:
            return as_number(name, value, -LARGEST)


def plain_fields(**given: Any) -> dict[str, Any]:
    """Those that were given."""
    return {name: plain(name, value) for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class Terms:
    """What holds for one period."""

    expected_items: int
    budgets: dict[str, float]  # infinite for no limit
    max_items: dict[str, float] = field(default_factory=dict)  # also of buyers that are away

    def checked(self) -> "Terms":
        """For caps that were given together with the budgets."""
        for buyer, cap in self.max_items.items():
            require(
                buyer in self.budgets and cap.is_integer(),
                f"max_items for {quoted(buyer)} needs a budget, and a whole number.",
            )
        return self

    @classmethod
    def take(cls, fields: dict[str, Any]) -> "Terms":
        """Remove them from `fields`."""
        names = [name for name in ("expected_items", "budgets", "max_items") if name in fields]
        return cls(**{name: plain(name, fields.pop(name)) for name in names})

    def followed_by(self, given: dict[str, Any]) -> "Terms":
        """The next period's: what is not `given` stays."""
        terms = replace(self, **given)
        return terms.checked() if "max_items" in given else terms

    def as_json(self) -> dict[str, Any]:
        budgets = {buyer: NO_LIMIT if b == math.inf else b for buyer, b in self.budgets.items()}
        return vars(self) | {"budgets": budgets}


@dataclass(frozen=True)
class Header:
    terms: Terms  # until the first period line
    experiment: str
    seed: int
    rho: float = Settings.rho
    floor: float = Settings.floor
    exposure: float | None = None
    prices: dict[str, tuple[float, float]] = field(default_factory=dict)
    format: int = FORMAT

    @property
    def settings(self) -> Settings:
        return Settings("paced", self.rho, self.floor, exposure=self.exposure)

    @classmethod
    def of(cls, fields: Mapping[str, Any], number: int = FORMAT) -> "Header":
        rest = dict(fields)
        header = cls(Terms.take(rest).checked(), **plain_fields(**rest), format=number)
        header.settings  # noqa: B018  (It checks them.)
        if header.prices:
            forecast_for([*header.terms.budgets], header.prices)
        return header

    def line(self) -> bytes:
        fields = {k: v for k, v in vars(self).items() if k not in ("terms", "format")}
        whole = {"budgetlab_decisions": self.format} | fields | self.terms.as_json()
        return json.dumps(whole).encode() + b"\n"

    @classmethod
    def parse(cls, name: str, line: bytes) -> "Header":
        try:
            fields: dict[str, Any] = json.loads(line)
            if (number := fields.pop("budgetlab_decisions")) <= FORMAT:
                return cls.of(fields, number)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, BudgetlabError):
            raise BudgetlabError(
                f"{name} is not a decision log. It was left untouched.\n"
                "Name a log that budgetlab wrote, or a new file."
            ) from None
        raise BudgetlabError(
            f"{name} was written by a newer budgetlab.\nUpgrade budgetlab to read it."
        )
