"""A question in the terms of one log: its metrics, the headline, guardrails and caps."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from budgetlab.analysis.metrics import Columns
from budgetlab.analysis.question import Question
from budgetlab.errors import BudgetlabError, UsageError, require
from budgetlab.formatting import listing, quoted
from budgetlab.inference.decision import Bound
from budgetlab.inference.sample import Metric
from budgetlab.market import LARGEST

_AMOUNT = r"\s*(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(?P<percent>%?)\s*"
_RULE = re.compile(rf"(?P<metric>.*?\S)\s*(?P<operator>[<>]=?){_AMOUNT}", re.DOTALL)
_TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "≥": ">=", "≤": "<="})


class Rule(NamedTuple):
    text: str
    metric: str
    bound: Bound


class CapRule(NamedTuple):
    text: str
    column: str
    amount: float
    percentile: bool


@dataclass(frozen=True)
class Brief:
    metrics: list[Metric]  # The first is the headline.
    rules: list[Rule]
    caps: list[CapRule]
    lower_is_better: tuple[str, ...]
    alpha: float
    so_far: bool

    @property
    def deciding(self) -> list[Metric]:
        """The headline, and those that guardrails are on."""
        guarded = {rule.metric for rule in self.rules}
        return [self.metrics[0], *(each for each in self.metrics[1:] if each.name in guarded)]

    def metric_of(self, rule: Rule) -> Metric:
        return next(metric for metric in self.metrics if metric.name == rule.metric)


def _defined(columns: Columns, question: Question) -> dict[str, Metric]:
    for name in question.ratios.keys() & {*columns.names, "utility"}:
        raise UsageError(f"The ratio {quoted(name)} has the name of a metric. Give it another.")
    defined = {}
    if (text := question.utility) is not None:
        defined["utility"] = Metric("utility", text.strip(), columns.linear(text))
    columns = _with_utility(columns, defined)
    return defined | {name: columns.ratio(name, text) for name, text in question.ratios.items()}


def _with_utility(columns: Columns, defined: Mapping[str, Metric]) -> Columns:
    return replace(columns, utility=defined["utility"].top) if "utility" in defined else columns


def _named(columns: Columns, defined: Mapping[str, Metric], asked: str) -> Metric:
    if asked in defined:
        return defined[asked]
    by_case = {name.casefold(): metric for name, metric in defined.items()}
    alike = None if asked in columns.names else by_case.get(asked.strip().casefold())
    return alike or columns.metric(asked)


def _guarded(columns: Columns, defined: Mapping[str, Metric], text: str) -> Metric:
    """A name, or a sum or a ratio that is written out."""
    if text in defined or re.fullmatch(r'"[^"]+"|[^-+*/]+', text):
        return _named(columns, defined, text.strip('"'))
    columns = _with_utility(columns, defined)
    metric = columns.ratio(text, text) if "/" in text else Metric(text, text, columns.linear(text))
    require(
        not ("utility" in defined and "utility" in metric.columns),
        f"In the guardrail on {quoted(text)}, utility could be the log's column or the sum that "
        "--utility defines. Name a ratio with --ratio, or rename that column.",
    )
    return metric


def _rule(columns: Columns, defined: Mapping[str, Metric], text: str) -> tuple[Rule, Metric]:
    found = _RULE.fullmatch(text.strip().translate(_TYPOGRAPHY))
    if (
        found is None
        or re.search("[<>=]", found["metric"])
        or abs(float(found["number"])) > LARGEST
    ):
        raise UsageError(
            f"{quoted(text)} is not a guardrail. Write it, in quotes, like 'clicks >= -2%' for a "
            "lift, or 'cost / clicks <= 0.05' for an effect."
        )
    metric, relative = _guarded(columns, defined, found["metric"]), bool(found["percent"])
    bound = Bound(found["operator"], float(found["number"]) / (100 if relative else 1), relative)
    return Rule(text.strip(), metric.name, bound), metric


def _cap(columns: Columns, defined: Mapping[str, Metric], name: str, text: str) -> CapRule:
    if name in defined and name not in columns.names:
        raise UsageError(
            f"A cap is on a column of the log, and {quoted(name)} is made from them. "
            f"Cap one of: {listing(defined[name].columns)}."
        )
    found = re.fullmatch(_AMOUNT, text)
    amount = float(found["number"]) if found else 0
    require(
        found is not None and 0 < amount <= (100 if found["percent"] else LARGEST),
        f"The cap {quoted(text)} on {quoted(name)} is neither a value above 0, such as 500, nor a "
        "percentile, such as 99.9%.",
    )
    return CapRule(text.strip(), columns.metric(name).name, amount, text.strip().endswith("%"))


def _unasked(columns: Columns, question: Question, defaults: Sequence[str]) -> Sequence[str]:
    first = ["utility"] if question.utility is not None else defaults[:1]
    if not first:
        raise BudgetlabError(
            "The log has no metric to give a verdict on.\nIngest a feed with values, count a "
            "feed's rows with `ingest --events --count NAME`, or name one with --metric: "
            f"{listing([*dict.fromkeys([*columns.names, 'cost'])], 30)}."
        )
    return [*first, *(name for name in defaults if name not in columns.incomplete)]


def brief_of(question: Question, columns: Columns, defaults: Sequence[str] = ()) -> Brief:
    """`defaults` are the metrics for a question that names none."""
    defined = _defined(columns, question)
    names = question.metrics or _unasked(columns, question, defaults)
    asked = [_named(columns, defined, name) for name in names]
    guarded = [_rule(columns, defined, text) for text in dict.fromkeys(question.guardrails)]
    every = [*asked, *defined.values(), *(metric for _, metric in guarded)]
    metrics = {metric.name: metric for metric in every}
    caps = [_cap(columns, defined, name, text) for name, text in question.caps.items()]
    require(len({cap.column for cap in caps}) == len(caps), "Give each metric one cap.")
    falling = (_named(columns, metrics, name).name for name in question.lower_is_better)
    return Brief(
        [*metrics.values()],
        [rule for rule, _ in guarded],
        caps,
        tuple(dict.fromkeys(falling)),
        question.alpha,
        question.so_far,
    )


def capped(metric: Metric, caps: Mapping[str, float]) -> Metric:
    """The same, with a definition that admits its caps."""
    cut = [f", {name} capped at {caps[name]:.10g}" for name in metric.columns if name in caps]
    return replace(metric, definition=metric.definition + "".join(cut))
