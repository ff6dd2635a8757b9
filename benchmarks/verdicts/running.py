"""One experiment in memory, by the code that designs, draws, checks and judges a stored one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from budgetlab.allocation.draw import draw
from budgetlab.allocation.propensity import Propensities, propensities
from budgetlab.allocation.throttle import throttle
from budgetlab.analysis.brief import brief_of
from budgetlab.analysis.checks import checks_of
from budgetlab.analysis.horizon import Horizon
from budgetlab.analysis.judging import Judge
from budgetlab.analysis.metrics import Columns
from budgetlab.analysis.question import Question
from budgetlab.design.methods import solve
from budgetlab.design.problem import Settings
from budgetlab.inference.measurer import Held, Measurer
from budgetlab.inference.sample import Candidates, HeldSample, Observed, Replays
from budgetlab.market import Flags, Floats, Ints, Market
from budgetlab.results.log import Check


@dataclass(frozen=True)
class World:
    """Fresh traffic, with what each candidate would log if it were served."""

    market: Market
    logged: Mapping[str, Floats]
    replays: Replays | None = None
    period_ends: Sequence[int] = ()  # Every period has the same buyers.


@dataclass(frozen=True)
class Run:
    world: World
    settings: Settings
    rule: str
    probability: Floats
    drawn: Flags
    served: Ints  # positions, ascending

    @classmethod
    def of(cls, world: World, settings: Settings, rule: str, rng: np.random.Generator) -> "Run":
        market = world.market.at_exposure(settings.exposure)
        x = solve(market, settings).probability
        drawn = draw(market.item_start, x, rng.random(market.items))
        rows = np.flatnonzero(drawn)
        order = rng.random(len(rows))
        kept = throttle(rule, market.buyer[rows], market.cost[rows], market.limits, order)
        return cls(world, settings, rule, x, drawn, rows[kept])

    @cached_property
    def market(self) -> Market:
        return self.world.market.at_exposure(self.settings.exposure)

    @cached_property
    def chances(self) -> Propensities:
        market = self.market
        columns = (market.buyer, market.cost, self.probability, market.difference)
        return propensities(self.rule, *columns, market.limits)

    @cached_property
    def measurer(self) -> Measurer:
        world, market, rows = self.world, self.market, self.served
        columns = (
            market.item,
            market.buyer,
            market.control,
            market.treatment,
            market.prediction,
            market.listed_cost,
            self.probability,
            self.chances.propensity,
        )
        logged = {name: values[rows] for name, values in world.logged.items()}
        observed = Observed(*(column[rows] for column in columns), logged)
        periods = len(world.period_ends)
        return Measurer(
            parts=Held(HeldSample(market.items, observed, Candidates.of(market))),
            items=market.items,
            limits=market.limits,
            covariance=self.chances.covariance,
            logged=[*logged],
            two_prices=market.prices is not None,
            replays=world.replays,
            period_ends=world.period_ends,
            buyer_period=np.arange(market.buyers) * periods // market.buyers if periods else None,
        )

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        served = np.zeros(self.market.candidates, bool)
        served[self.served] = True
        utility = self.world.logged.get("utility", next(iter(self.world.logged.values())))
        chances = (self.probability, self.chances.propensity)
        return checks_of(self.market, *chances, self.drawn, served, utility)

    def judge(self, question: Question, periods: int | None = None) -> Judge:
        """As of the end of that many periods, or of the whole run."""
        ends = [*self.world.period_ends[:periods]] or [self.market.items]
        brief = brief_of(question, Columns([*self.world.logged], {}))
        return Judge(self.measurer, brief, Horizon(ends, periods=len(ends)))
