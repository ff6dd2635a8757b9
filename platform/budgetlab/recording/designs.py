"""Judge a solved design against Bernoulli, and queue it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from budgetlab.assembling import assemble
from budgetlab.design.problem import (
    OPTIMISED_METHODS,
    Settings,
    Totals,
    bernoulli,
    inverse_sum,
    objective_weight,
)
from budgetlab.errors import BudgetlabError
from budgetlab.execution.solver import market_totals
from budgetlab.execution.work import Work, added
from budgetlab.formatting import counted
from budgetlab.market import Flags, Floats, Market, Use, over_limits, spend_limit
from budgetlab.results.design import Design
from budgetlab.store.parts import Part
from budgetlab.store.records import new_key
from budgetlab.store.records.design import StoredDesign
from budgetlab.store.records.market import StoredMarket


@dataclass(frozen=True)
class Solved:
    probability: Callable[[Part], Floats]
    prices: Floats | None = None
    gap: float | None = None
    seconds: float = 0.0
    solver: str | None = None
    expected_items: int | None = None


class _Sums(NamedTuple):
    objective: float
    variance: float
    bernoulli_variance: float
    utility: float
    revenue_given_up: float
    unreachable: int
    undrawn: int  # reachable candidates on which the policies differ, yet x = 0
    usage: Floats
    most_usage: Floats


def charging(work: Work, exposure: float | None) -> Work:
    """`Work.under`, for a design that is not stored yet."""
    return replace(work, parts=[replace(part, exposure=exposure) for part in work.parts])


def count_buyers(work: Work, chosen: Flags) -> int:
    """Users count their own buyers, each of which has a key in every period."""
    return len(work.buyers["buyer_id"].filter(chosen).unique())


@dataclass(frozen=True)
class _Keep:
    key: int
    settings: Settings
    mean_cost: float
    probability: Callable[[Part], Floats]

    def _sums(self, market: Market, x: Floats) -> _Sums:
        settings, used = self.settings, market.control + market.treatment > 0
        weight = objective_weight(market, Settings(rho=settings.rho), self.mean_cost)
        return _Sums(
            objective=inverse_sum(objective_weight(market, settings, self.mean_cost), x),
            variance=inverse_sum(weight, x),
            bernoulli_variance=inverse_sum(weight, bernoulli(market, settings.share)),
            utility=float((market.mean * x).sum()),
            revenue_given_up=market.revenue_given_up(x, settings.bernoulli_share),
            unreachable=int((~market.reachable & used).sum()),
            undrawn=int((market.reachable & (market.difference != 0) & (x == 0)).sum()),
            usage=market.usage(x),
            most_usage=market.usage((x > 0).astype(np.float64)),
        )

    def __call__(self, part: Part) -> _Sums:
        x = self.probability(part)
        cells = {"position": np.arange(len(x), dtype=np.int32), "probability": x}
        part.keep("design_cells", self.key, pa.table(cells))
        return reduce(added, (self._sums(each, x[rows]) for rows, each in part.market().pieces()))


def _warnings(work: Work, sums: _Sums, totals: Totals, settings: Settings) -> Iterator[str]:
    if sums.unreachable:
        yield (
            f"{counted(sums.unreachable, 'candidate')} unreachable: each costs more than its "
            "buyer's whole budget, so it is never drawn and its effect cannot be observed."
        )
    if sums.undrawn:
        yield (
            f"{counted(sums.undrawn, 'candidate')} on which the policies differ will never be "
            "drawn."
        )
    short = count_buyers(work, totals.overspent(work.limits))
    if short and settings.method == "optimal":
        yield (
            f"A policy overspends {counted(short, 'buyer')}, so their floors were scaled down to "
            "fit."
        )
    if broken := count_buyers(work, totals.base_overspent(work.limits)):
        yield (
            f"Control itself overspends {counted(broken, 'buyer')}: even {100 * settings.kept:g}% "
            "of what it does would use up their limits. Their items keep less of control than the "
            "exposure promises."
        )
    if over := count_buyers(work, over_limits(sums.usage, work.limits)):
        yield (
            f"This method expects to pass the limit of {counted(over, 'buyer')}; the throttle will "
            "hold them to it."
        )


def _keep_buyers(work: Work, key: int, solved: Solved, sums: _Sums) -> Flags:
    """Returns whose limits bind."""
    binds = ((sums.usage >= work.limits * (1 - 1e-5)) & (sums.most_usage > 0)).any(axis=1)
    usage = Use.of(sums.usage)
    columns = {"expected_spend": usage.spend, "expected_items": usage.items}
    if solved.prices is not None:
        prices = Use.of(solved.prices)
        columns |= {"price": prices.spend, "item_price": prices.items}
        binds |= (solved.prices > 0).any(axis=1) & (solved.solver == "dual")
    keys = {"buyer_key": np.arange(len(work.limits), dtype=np.int32), "binds": binds}
    work.changes.insert("design_buyers", pa.table(keys | columns), design_key=key)
    return np.asarray(binds)


def design_result(market: StoredMarket, design: StoredDesign) -> Design:
    return assemble(Design, market, design)


def keep_design(
    work: Work, name: str, settings: Settings, solved: Solved, totals: Totals | None = None
) -> tuple[Design, StoredDesign]:
    """`work` must charge what the design does: see `charging`."""
    totals = totals or market_totals(work, settings)
    catalog, limits, key = work.catalog, work.limits, new_key()
    sums = work.total(
        _Keep(key, settings, totals.mean_cost, solved.probability), "Storing the design"
    )
    feasible = (
        settings.method not in OPTIMISED_METHODS
        or not over_limits(sums.usage, spend_limit(limits)).any()
    )
    if not (feasible and math.isfinite(sums.objective + sums.variance + sums.usage.sum())):
        raise BudgetlabError(
            "The solver's design is not feasible. Nothing was stored.\n"
            "Look for extreme values of cost, mean and sd, or try the other --solver."
        )
    binds = _keep_buyers(work, key, solved, sums)
    scale = catalog.market.predicted and sums.bernoulli_variance > 0
    design = StoredDesign(
        design_key=key,
        market_key=catalog.key,
        number=1 + max((design.number for design in catalog.designs), default=0),
        design=name,
        **asdict(settings),
        solver=solved.solver,
        expected_items=solved.expected_items,
        objective=sums.objective,
        gap=solved.gap,
        solve_seconds=solved.seconds,
        predicted_std_error=math.sqrt(sums.variance) if scale else None,
        bernoulli_std_error=math.sqrt(sums.bernoulli_variance) if scale else None,
        std_error_ratio=math.sqrt(sums.variance / sums.bernoulli_variance)
        if sums.bernoulli_variance
        else None,
        expected_spend=float(Use.of(sums.usage).spend.sum()),
        expected_utility=sums.utility if catalog.market.has_mean else None,
        binding_budgets=count_buyers(work, binds),
        buyers_at_risk=count_buyers(work, over_limits(sums.most_usage, limits)),
        unreachable_candidates=sums.unreachable,
        mean_cost=None if catalog.market.has_mean else totals.mean_cost,
        revenue_given_up=sums.revenue_given_up if catalog.market.has_two_prices else None,
    )
    work.changes.insert("designs", [design])
    warnings = tuple(_warnings(work, sums, totals, settings))
    return replace(design_result(catalog.market, design), warnings=warnings), design
