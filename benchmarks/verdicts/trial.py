"""Cases, the questions that are asked of each run, and the shares that come of many runs."""

import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import binom

from benchmarks.verdicts.running import Run, World
from budgetlab.analysis.question import Question
from budgetlab.analysis.slicing import Slicing
from budgetlab.design.problem import Settings
from budgetlab.inference.moments import ASSISTED

BOUND = 0.05
_FALSE_ALARM = 0.001  # the chance that a cell which is just at the bound is taken to be above it
HEADER = (
    "| case | question | runs | wrong | withheld | power | half-width / control | tail warning |\n"
    + "| --- " * 8
    + "|"
)


class Outcome(NamedTuple):
    wrong: bool
    withheld: bool = False
    found: bool = False  # the right verdict, where there is an effect
    half_width: float = math.nan
    control: float = math.nan
    warned: bool = False


Probe = Callable[[Run], Outcome]


def verdict(truth: int, metric: str = "utility", **options: Any) -> Probe:
    """`truth` is the sign of the effect to expect on such traffic; `options` are a Question's."""
    question = Question(metrics=[metric], **options)

    def probe(run: Run) -> Outcome:
        judge = run.judge(question)
        given = judge.decide(run.checks).verdict
        claim = {"better": 1, "worse": -1}.get(given, 0)
        (measured,) = judge.measure(judge.brief.metrics[:1], judge.horizon.items)
        _, std_error, critical, _ = measured.intervals(question.alpha)
        return Outcome(
            wrong=claim not in (0, truth),
            withheld=given == "withheld",
            found=claim == truth != 0,
            half_width=(critical * std_error)[ASSISTED, 0],
            control=measured.points.control[ASSISTED, 0],
            warned=any(measured.tails or ()),
        )

    return probe


def segments(metric: str = "utility", **options: Any) -> Probe:
    """Where no buyer has an effect: whether any is found to have one, after Holm's correction."""
    question = Question(metrics=[metric], **options)

    def probe(run: Run) -> Outcome:
        buyers = np.arange(run.market.buyers)
        rows = run.judge(question).estimates(Slicing("buyer_id", [*map(str, buyers)], buyers))
        chances = [row.adjusted_p_value for row in rows if row.estimator == "assisted"]
        return Outcome(wrong=any(p is not None and p < question.alpha for p in chances))

    return probe


@dataclass(frozen=True)
class Case:
    name: str
    world: Callable[[np.random.Generator], World]
    probes: Mapping[str, Probe]  # Each is a cell. They share the runs.
    settings: Settings = field(default_factory=Settings)
    throttle: str = "random"
    runs: int = 200
    limit: bool = False  # The method is known to fail here, and must warn.

    def run(self, number: int) -> Run:
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), number])
        return Run.of(self.world(rng), self.settings, self.throttle, rng)


class Mean(NamedTuple):
    mean: float
    error: float  # Monte Carlo

    @classmethod
    def of(cls, values: np.ndarray) -> "Mean":
        if len(values) < 2:
            return cls(math.nan, math.nan)
        return cls(values.mean(), values.std(ddof=1) / math.sqrt(len(values)))

    def __str__(self) -> str:
        return "" if math.isnan(self.mean) else f"{self.mean:.1%} ± {100 * self.error:.1f}"


class Cell(NamedTuple):
    case: str
    question: str
    runs: int
    wrong: Mean
    withheld: Mean
    power: Mean
    width: Mean
    warned: Mean
    limit: bool

    @property
    def missed(self) -> bool:
        return round(self.wrong.mean * self.runs) > binom.isf(_FALSE_ALARM, self.runs, BOUND)

    def __str__(self) -> str:
        mark = " (known limit)" if self.limit else " (missed)" if self.missed else ""
        shares = (f"{self.wrong}{mark}", self.withheld, self.power, self.width, self.warned)
        return "| " + " | ".join(map(str, (self.case, self.question, self.runs, *shares))) + " |"


def _cell(case: Case, question: str, outcomes: list[Outcome]) -> Cell:
    each = Outcome(*np.array(outcomes, float).T)
    given = np.isfinite(each.half_width + each.control)
    scale = abs(each.control[given].mean()) if given.any() else 0
    width = each.half_width[given] / scale if scale else np.zeros(0)
    shares = map(Mean.of, (each.wrong, each.withheld, each.found, width, each.warned))
    return Cell(case.name, question, len(outcomes), *shares, case.limit)


def run_case(case: Case, runs: int | None = None) -> list[Cell]:
    outcomes: dict[str, list[Outcome]] = {question: [] for question in case.probes}
    for number in range(runs or case.runs):
        run = case.run(number)
        for question, probe in case.probes.items():
            outcomes[question].append(probe(run))
    return [_cell(case, *each) for each in outcomes.items()]
