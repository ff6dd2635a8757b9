"""One budget period in memory: its prices, its spend, and where its answers lie in the log."""

import math
import time

import numpy as np

from budgetlab.allocation.hashing import uniform
from budgetlab.design.paced import Forecast, Pacer
from budgetlab.errors import BudgetlabError
from budgetlab.live.items import Candidate
from budgetlab.live.memory import Answers
from budgetlab.live.records import Decided, Inherited, Opening
from budgetlab.live.settings import Header, Terms, forecast_for
from budgetlab.market import spend_limit


def _forecast(header: Header, opening: Opening, ids: list[str]) -> Forecast | None:
    if opening.name is None:
        return Forecast.of_design(forecast_for(ids, header.prices)) if header.prices else None
    rows = np.array([opening.inherited.prices.get(buyer, (math.nan, math.nan, 0)) for buyer in ids])
    return Forecast(rows[:, :2], rows[:, 2])


class OpenPeriod:
    def __init__(self, header: Header, opening: Opening, opened: int) -> None:
        terms, inherited, ids = opening.terms, opening.inherited, sorted(opening.terms.budgets)
        limits = np.array([(terms.budgets[b], terms.max_items.get(b, math.inf)) for b in ids])
        self._header, self.opening, self.finished = header, opening, False
        self._numbers = {buyer: number for number, buyer in enumerate(ids)}
        self.answers = Answers(opening.name, opened, opening.previous, self._numbers, {})
        self._limits = spend_limit(limits).tolist()
        self._spend, self._served = [0.0] * len(ids), [0] * len(ids)
        self._predicts = inherited.predicts
        # The prices in a log of format 1 were found with a mean of 1, and fit no other scale.
        self._no_mean = 1.0 if header.format == 1 and header.prices else math.nan
        forecast, expected = _forecast(header, opening, ids), terms.expected_items
        self._pacer = Pacer(header.settings, limits, expected, forecast, inherited.costs_seen)
        self._pacer.warm_up()

    @property
    def items(self) -> int:
        """Of every period so far."""
        return self.opening.inherited.items + len(self.answers.offsets)

    @property
    def spend(self) -> dict[str, float]:
        return dict(zip(self._numbers, self._spend, strict=True))

    def require_alike(self, candidates: list[Candidate]) -> None:
        predicts = self._predicts
        for candidate in candidates:
            has = (candidate.mean is not None, candidate.sd is not None)
            if has != (predicts := predicts or has):
                raise BudgetlabError(
                    "Give mean and sd for every candidate of every item, or for none."
                )
        self._predicts = predicts

    def _pace(self, candidates: list[Candidate], decided: list[float] | None = None) -> list[float]:
        """Each candidate's probability; 0 for a buyer that has no budget here."""
        cells: list[float] = []
        for k, candidate in enumerate(candidates):
            buyer, cost, control, treatment, mean, sd, control_cost, _ = candidate
            cells += (
                self._numbers.get(buyer, -1),
                cost if control_cost is None else candidate.charge(self._header.exposure),
                cost,
                control,
                treatment,
                self._no_mean if mean is None else mean,
                sd or 0.0,
                decided[k] if decided else 0.0,
            )
        return self._pacer.step(cells, decided is not None)

    def decide(self, item_id: str, candidates: list[Candidate]) -> Decided:
        """The prices move on, so the caller must log it and `enter` it, or give up the period."""
        header, chances, total = self._header, self._pace(candidates), 0.0
        drawn, fits = None, False
        chance = uniform(header.experiment, header.seed, item_id)
        for k, x in enumerate(chances):
            if (total := total + x) > chance:
                j = self._numbers[candidates[k].buyer_id]
                budget, cap = self._limits[j]
                spend = self._spend[j] + candidates[k].charge(header.exposure)
                drawn, fits = k, spend <= budget and self._served[j] + 1 <= cap
                break
        return tuple.__new__(Decided, (item_id, time.time(), drawn, fits, candidates, chances))

    def enter(self, decided: Decided, offset: int) -> None:
        self.answers.offsets[decided.item_id] = offset
        if decided.served and decided.drawn is not None:
            candidate = decided.candidates[decided.drawn]
            j = self._numbers[candidate.buyer_id]
            self._spend[j] += candidate.charge(self._header.exposure)
            self._served[j] += 1

    def replay(self, decided: Decided, offset: int) -> None:
        self.require_alike(decided.candidates)
        self._pace(decided.candidates, decided.chances)
        self.enter(decided, offset)

    def next(self, name: str, terms: Terms) -> Opening:
        forecast = self._pacer.forecast()
        rows = np.column_stack([forecast.prices, forecast.known]).tolist()
        prices = {
            buyer: row
            for buyer, row in zip(self._numbers, rows, strict=True)
            if buyer in terms.budgets and math.isfinite(sum(row))
        }
        inherited = Inherited(self.items, self._predicts, self._pacer.costs_seen, prices)
        return Opening(name, terms, inherited, self.answers.opened)
