"""Look again and again, and stop at the first verdict."""

from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.verdicts import hard
from benchmarks.verdicts.grid import DESIGNS, lognormal
from benchmarks.verdicts.paced import world_of
from benchmarks.verdicts.running import Run, World
from benchmarks.verdicts.trial import Case, Outcome, Probe, verdict
from budgetlab.analysis.horizon import Horizon, inside_period
from budgetlab.analysis.question import Question
from budgetlab.inference.sequence import looks_inside
from budgetlab.market import Market
from budgetlab.policies.rules import Auction
from budgetlab.simulation.auctions import AuctionRecipe, generate_bids

DAYS, ITEMS_A_DAY, BUYERS = 14, 300, 3
_CLAIMS = {"ship": 1, "reject": -1}


def _horizons(run: Run) -> list[Horizon]:
    """After each period; or, for a slack market without any, at points inside it."""
    ends, items = [*run.world.period_ends], run.market.items
    if ends:
        return [Horizon(ends[:k], periods=k) for k in range(1, len(ends) + 1)]
    return [inside_period(items, end) for end in looks_inside(items, items)]


@dataclass
class Watch:
    """One question, asked at each look. `truth` is 1 to ship, −1 to reject, and 0 for neither."""

    truth: int
    question: Question
    _last: tuple[Run, int, int] | None = field(default=None, init=False)

    def _stop(self, run: Run) -> tuple[int, int]:
        """The number of the first look that decides, and its claim."""
        judge = run.judge(replace(self.question, so_far=True))
        for look, horizon in enumerate(_horizons(run), 1):
            if claim := _CLAIMS.get(replace(judge, horizon=horizon).decide(run.checks).decision):
                return look, claim
        return 0, 0

    def by(self, looks: int = DAYS) -> Probe:
        def probe(run: Run) -> Outcome:
            if self._last is None or self._last[0] is not run:
                self._last = (run, *self._stop(run))
            _, look, claim = self._last
            claim *= look <= looks
            return Outcome(wrong=claim not in (0, self.truth), found=claim == self.truth != 0)

        return probe


def _equal(metric: str) -> Probe:
    return Watch(0, Question(metrics=[metric])).by()


def paced_fortnight(rng: np.random.Generator) -> World:
    """Two paced auctions that differ only by noise in their scores."""
    recipe = AuctionRecipe(ITEMS_A_DAY * DAYS, BUYERS, DAYS)
    log = generate_bids(recipe, rng.integers(1 << 62))
    scores = (log.bid * lognormal(rng, 0.1, len(log.bid)) for _ in range(2))
    return world_of(log, *(Auction(score, "second", pacing="adaptive") for score in scores))


def saver(rng: np.random.Generator, gain: float = 0.15) -> World:
    """Each day control spends its budgets on the first half of the items, and treatment on the
    second half, whose utility is higher by `gain`. Their clicks are the same."""
    items = np.arange(DAYS * ITEMS_A_DAY)
    day, hour = np.divmod(items, ITEMS_A_DAY)
    late, ones = 1.0 * (2 * hour >= ITEMS_A_DAY), np.ones(len(items))
    buyer = (day * BUYERS + items % BUYERS).astype(np.int32)
    limits = (np.full(DAYS * BUYERS, limit) for limit in (ITEMS_A_DAY / BUYERS / 2, np.inf))
    starts = np.arange(len(items) + 1)
    market = Market(starts, buyer, ones, 1 - late, late, ones, 0 * ones, *limits, has_mean=False)
    logged = {
        "utility": lognormal(rng, 0.3, len(items)) * (1 + gain * late),
        "large": lognormal(rng, 0.3, len(items)) * (1 + late),
        "clicks": 1.0 * (rng.random(len(items)) < 0.1),
    }
    return World(market, logged, period_ends=(ITEMS_A_DAY * np.arange(1, DAYS + 1)).tolist())


_GAIN = Watch(1, Question(metrics=["utility"]))
_BROKEN = Watch(-1, Question(metrics=["large"], guardrails=["cost / clicks <= -0.01%"]))

CASES = [
    Case(
        "14 looks, equivalent paced auctions",
        paced_fortnight,
        {"cost": _equal("cost"), "utility": _equal("utility")},
        runs=500,
    ),
    Case(
        "14 looks, a saver that gains 15%",
        saver,
        {f"by period {looks}": _GAIN.by(looks) for looks in (3, 5, 7, 10, 14)}
        | {"one look at the end": verdict(1)},
        throttle="skip",
        runs=1000,
    ),
    Case("14 looks, a guardrail just breaks", saver, {"ratio": _BROKEN.by()}, throttle="skip"),
    Case(
        "13 looks inside a slack period, A/A, 10%",
        hard.a_a,
        {"lognormal(2)": _equal("values_2"), "40 clicks": _equal("clicks_40")},
        DESIGNS["10%"],
    ),
]
