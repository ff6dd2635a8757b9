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
_CLOSER_LOOK = 1000  # A cell that seems above the bound goes on to so many runs.
HEADER = (
    "| case | question | runs | wrong | withheld | power | half-width / control | tail warning "
    "| wrong, unwarned |\n" + "| --- " * 9 + "|"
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
    unwarned: Mean  # wrong, and with no warning
    limit: bool

    @property
    def missed(self) -> bool:
        """At a known limit, a wrong verdict is excused by a warning."""
        share = (self.unwarned if self.limit else self.wrong).mean
        return bool(round(share * self.runs) > binom.isf(_FALSE_ALARM, self.runs, BOUND))

    def __str__(self) -> str:
        wrong = f"{self.wrong}{' (known limit)' * self.limit}{' (missed)' * self.missed}"
        shares = (wrong, self.withheld, self.power, self.width, self.warned, self.unwarned)
        return "| " + " | ".join(map(str, (self.case, self.question, self.runs, *shares))) + " |"


def _cell(case: Case, question: str, outcomes: list[Outcome]) -> Cell:
    each = Outcome(*np.array(outcomes, float).T)
    given = np.isfinite(each.half_width + each.control)
    scale = abs(each.control[given].mean()) if given.any() else 0
    width = each.half_width[given] / scale if scale else np.zeros(0)
    unwarned = each.wrong * (1 - each.warned)
    shares = map(Mean.of, (each.wrong, each.withheld, each.found, width, each.warned, unwarned))
    return Cell(case.name, question, len(outcomes), *shares, case.limit)


def run_case(case: Case, runs: int | None = None) -> list[Cell]:
    """Unless a number of `runs` is given, doubtful cells get more than the case's own."""
    outcomes: dict[str, list[Outcome]] = {question: [] for question in case.probes}

    def ask(questions: list[str], numbers: range) -> None:
        for run in map(case.run, numbers if questions else ()):
            for question in questions:
                outcomes[question].append(case.probes[question](run))

    ask([*outcomes], range(runs or case.runs))
    if runs is None:
        wrong = {question: np.mean([o.wrong for o in each]) for question, each in outcomes.items()}
        ask([q for q in wrong if wrong[q] > BOUND], range(case.runs, _CLOSER_LOOK))
    return [_cell(case, *each) for each in outcomes.items()]
