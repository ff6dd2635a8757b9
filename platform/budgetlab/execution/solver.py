"""Solve a design over a market's parts: they return buyers' sums, and the prices move here."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce

import numpy as np

from budgetlab.design.coupling import Coupling
from budgetlab.design.dual import Certificate, find_prices
from budgetlab.design.problem import Problem, Settings, Totals, build_problem
from budgetlab.design.rows import Rows
from budgetlab.execution.work import Work, added
from budgetlab.market import Floats, Indices
from budgetlab.store.parts import Part


def _part_totals(settings: Settings, part: Part) -> Totals:
    return reduce(added, (Totals.of(piece, settings) for _, piece in part.market().pieces()))


def market_totals(work: Work, settings: Settings) -> Totals:
    return work.total(partial(_part_totals, settings))


@dataclass
class _Tasks:
    """What is asked of each part. Any worker can take any task, from what the part has stashed.

    The last part's rows stay at hand, so a market in one part solves again only what has moved.
    """

    at_hand: dict[int, Rows] = field(default_factory=dict)

    def _rows(self, part: Part) -> Rows:
        if (rows := self.at_hand.get(part.number)) is None:
            self.at_hand.clear()
            rows = Rows(Problem(**part.fetch(f"problem-{part.number}", last=True)))
            self.at_hand[part.number] = rows
        return rows

    def prepare(self, settings: Settings, totals: Totals, part: Part) -> Floats:
        part.stash(f"problem-{part.number}", vars(build_problem(part.market(), settings, totals)))
        return self._rows(part).least_usage()

    def evaluate(self, prices: Floats, part: Part) -> Floats:
        part.stash(f"links-{part.number}", {})  # Those of the last prices are of no more use.
        return self._rows(part).evaluate(prices)

    def link(self, prices: Floats, slot: Indices, part: Part) -> None:
        part.stash(f"links-{part.number}", vars(self._rows(part).at(prices).coupling(slot)))

    def probability(self, found: Certificate, part: Part) -> Floats:
        """A part's last task."""
        rows = self._rows(part)
        self.at_hand.clear()
        return rows.at(found.prices).probability(found.shrink)


def _multiply(vector: Floats, part: Part) -> Floats:
    return Coupling(**part.fetch(f"links-{part.number}"))(np.array(vector))


@dataclass
class _Items:
    work: Work
    tasks: _Tasks
    least: Floats
    prices: Floats

    def least_usage(self) -> Floats:
        return self.least

    def evaluate(self, prices: Floats) -> Floats:
        self.prices = prices
        return self.work.total(partial(self.tasks.evaluate, prices), "Solving")

    def coupling(self, slot: Indices) -> Callable[[Floats], Floats]:
        self.work.total(partial(self.tasks.link, self.prices, slot))
        return lambda vector: self.work.total(partial(_multiply, vector.copy()))


def solve_parts(
    work: Work, settings: Settings, totals: Totals
) -> tuple[Certificate, Callable[[Part], Floats]]:
    """The prices, and the task that gives a part its x."""
    tasks = _Tasks()
    least = work.total(partial(tasks.prepare, settings, totals), "Preparing")
    found = find_prices(_Items(work, tasks, least, np.zeros_like(least)), work.limits)
    return found, partial(tasks.probability, found)
