"""Solve a design over Parquet parts: they return buyers' sums, and the prices move here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from budgetlab.design.coupling import Coupling
from budgetlab.design.dual import Certificate, find_prices
from budgetlab.design.problem import Problem, Settings, affordable_share, bernoulli, build_problem
from budgetlab.design.rows import Rows
from budgetlab.execution.work import Work
from budgetlab.market import Floats, Indices
from budgetlab.store.parts import Part

_LINKS = ("starts", "slots", "costs", "pulls")


def _even_usage(part: Part) -> Floats:
    market = part.market()
    return market.usage(bernoulli(market))


def _prepare(settings: Settings, affordable: Floats, part: Part) -> Floats:
    problem = build_problem(part.market(), settings, affordable)
    part.stash(f"problem-{part.number}", vars(problem))
    return Rows(problem).least_usage()


def _rows(part: Part, prices: Floats) -> tuple[Rows, Floats]:
    """Tasks keep nothing in memory, so that any worker can take any of them."""
    rows = Rows(Problem(**part.fetch(f"problem-{part.number}")))
    return rows, rows.evaluate(prices)


def _evaluate(prices: Floats, part: Part) -> Floats:
    return _rows(part, prices)[1]


def _link(prices: Floats, slot: Indices, part: Part) -> None:
    links = _rows(part, prices)[0].coupling(slot).links
    part.stash(f"links-{part.number}", dict(zip(_LINKS, links, strict=True)))


def _multiply(vector: Floats, part: Part) -> Floats:
    starts, slots, costs, pulls = map(part.fetch(f"links-{part.number}").__getitem__, _LINKS)
    return Coupling((starts, slots, costs, pulls))(np.array(vector))


def part_probability(found: Certificate, part: Part) -> Floats:
    return _rows(part, found.prices)[0].probability(found.shrink)


@dataclass
class _SpreadItems:
    work: Work
    least: Floats
    prices: Floats

    def least_usage(self) -> Floats:
        return self.least

    def evaluate(self, prices: Floats) -> Floats:
        self.prices = prices
        return self.work.total(partial(_evaluate, prices), "Solving")

    def coupling(self, slot: Indices) -> Callable[[Floats], Floats]:
        self.work.total(partial(_link, self.prices, slot))
        return lambda vector: self.work.total(partial(_multiply, vector.copy()))


def solve_spread(work: Work, settings: Settings) -> Certificate:
    limits = work.limits
    affordable = affordable_share(work.total(_even_usage), limits)
    least = work.total(partial(_prepare, settings, affordable), "Preparing")
    return find_prices(_SpreadItems(work, least, np.zeros_like(limits)), limits)
