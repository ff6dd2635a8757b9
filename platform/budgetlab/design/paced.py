"""The paced design: its memory through one budget period, and what the next one inherits."""

from dataclasses import dataclass

import numpy as np

from budgetlab.design import steering
from budgetlab.design.problem import Settings, Solution
from budgetlab.design.steering import CAP, FORECAST, KNOWN, OFFERED, PAID, POOL, SEEN, X
from budgetlab.market import Floats, Market

_REMEMBERED = 0.5  # the weight of a period's prices, beside those of the period after it
_FROM_DESIGN = 1000.0  # the candidates that an optimal design's price counts for
_MOST_KEPT = 16.0  # Earlier periods count for at most this many, or as much as the latest.


@dataclass(frozen=True)
class Forecast:
    prices: Floats  # (buyers, 2): of a unit of budget and of one item; NaN for a new buyer
    known: Floats  # (buyers,): how many candidates they rest on

    @classmethod
    def of_design(cls, prices: Floats) -> "Forecast":
        """An optimal design saw its whole market, so its prices are trusted from the start."""
        return cls(prices, np.where(np.isnan(prices).any(axis=1), 0.0, _FROM_DESIGN))


class Pacer:
    def __init__(
        self,
        settings: Settings,
        limits: Floats,
        expected_items: int,
        forecast: Forecast | None = None,
        costs_seen: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self._ledger = ledger = np.zeros((len(limits) + 1, 2, steering.LEDGER_COLUMNS))
        ledger[:POOL, :, steering.LIMIT] = limits
        ledger[:POOL, :, FORECAST] = np.nan_to_num(forecast.prices, nan=-1) if forecast else -1
        ledger[:POOL, CAP, KNOWN] = forecast.known if forecast else 0
        ledger[POOL, :, steering.LEVEL] = 1.0
        rule = (settings.rho, settings.floor, settings.share, settings.kept)
        self._state = np.array([expected_items, *rule, 0, *costs_seen], np.float64)

    @property
    def costs_seen(self) -> tuple[float, float]:
        """The sum and number of the costs that a policy used: the scale, without predictions."""
        return float(self._state[steering.COSTS]), float(self._state[steering.CANDIDATES])

    def forecast(self) -> Forecast:
        """For the next period: each buyer's average price, with the earlier periods fading."""
        own = self._ledger[:POOL]
        seen, known = own[:, CAP, SEEN], own[:, CAP, KNOWN]
        known = np.minimum(known * _REMEMBERED, np.maximum(seen, _MOST_KEPT))
        average = own[..., PAID] / np.where(own[..., OFFERED] > 0, own[..., OFFERED], 1)
        total = seen[:, None] * average + known[:, None] * np.maximum(own[..., FORECAST], 0)
        weight = seen + known
        return Forecast(total / np.where(weight > 0, weight, np.nan)[:, None], weight)

    def warm_up(self) -> None:
        """Compile now, so that the first item does not wait."""
        steering.step(np.zeros(0), False, self._ledger, self._state.copy())

    def step(self, cells: list[float], decided: bool) -> list[float]:
        """`cells` holds a row of steering's columns for each candidate. Returns their x."""
        values = np.array(cells, np.float64)
        steering.step(values, decided, self._ledger, self._state)
        chances: list[float] = values.tolist()[X :: steering.ROW_COLUMNS]
        return chances

    def pace(self, market: Market) -> Floats:
        """Every item of a market in turn."""
        mean = market.mean if market.has_mean else np.full(market.candidates, np.nan)
        costs, shares = (market.cost, market.listed_cost), (market.control, market.treatment)
        rows = np.column_stack([market.buyer, *costs, *shares, mean, market.sd, 0 * market.sd])
        steering.steps(market.item_start, rows, self._ledger, self._state)
        return rows[:, X].copy()


def solve_paced(
    market: Market,
    settings: Settings,
    prices: Floats | None = None,
    expected_items: int | None = None,
) -> Solution:
    """`prices` are (buyers, 2) from an earlier design, with NaN for a buyer that it lacked."""
    forecast = None if prices is None else Forecast.of_design(prices)
    pacer = Pacer(settings, market.limits, expected_items or market.items, forecast)
    return Solution(pacer.pace(market))
