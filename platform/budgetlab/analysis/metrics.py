"""Metrics as users write them: weighted sums of a log's columns and cost, and their ratios."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from budgetlab.errors import BudgetlabError, require
from budgetlab.formatting import listing, quoted
from budgetlab.inference.sample import COST, Metric, Sum
from budgetlab.inputs.reading.naming import find_name
from budgetlab.market import LARGEST

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r'"[^"]+"|[^\W\d]\w*'
_TERM = re.compile(
    rf"\s*(?P<sign>[-+]?)\s*(?:(?:(?P<before>{_NUMBER})\s*\*\s*)?(?P<name>{_NAME})"
    rf"(?:\s*\*\s*(?P<after>{_NUMBER}))?|(?P<constant>{_NUMBER}))\s*"
)


@dataclass(frozen=True)
class Columns:
    names: Sequence[str]
    incomplete: Mapping[str, str]  # why each lacks values, and the remedy
    utility: Sum | None = None  # as --utility defines it

    def _known(self, asked: str) -> str:
        name = find_name(asked, self.names)
        if name in self.incomplete:
            raise BudgetlabError(self.incomplete[name])
        if name not in (*self.names, COST):
            raise BudgetlabError(
                f"The log has no metric {quoted(name)}.\n"
                f"Choose from: {listing([*dict.fromkeys([*self.names, COST])], 30)}."
            )
        return name

    def _term(self, asked: str) -> Sum:
        """The log's own utility comes before the one that is defined."""
        defined = asked.strip('"').casefold() == "utility" and "utility" not in self.names
        return self.utility if defined and self.utility else Sum.of(self._known(asked))

    def metric(self, asked: str) -> Metric:
        name = self._known(asked)
        return Metric(name, name, Sum.of(name))

    def linear(self, text: str) -> Sum:
        weights, constant, place = dict[str, float](), 0.0, 0
        while place < len(text) or not place:
            term = _TERM.match(text, place)
            factors = [float(term[k] or 1) for k in ("before", "after", "constant")] if term else []
            require(
                term is not None and bool(term["sign"] or not place) and max(factors) < LARGEST,
                f"{quoted(text)} is not a sum of weighted metrics. Write it like: revenue + 5 * "
                "conversions - cost",
            )
            assert term is not None
            weight = (-1 if term["sign"] == "-" else 1) * factors[0] * factors[1] * factors[2]
            part = self._term(term["name"]) if term["name"] else Sum((), 1.0)
            constant += weight * part.constant
            for column, inner in part.weights:
                weights[column] = weights.get(column, 0.0) + weight * inner
            place = term.end()
        return Sum(tuple(weights.items()), constant)

    def ratio(self, name: str, text: str) -> Metric:
        sides = [re.fullmatch(r"\s*(?:\((.*)\)|([^+-]*))\s*", side) for side in text.split("/")]
        require(
            len(sides) == 2 and all(sides),
            f"{quoted(text)} is not a ratio. Write it like: cost / clicks, or (revenue - cost) / "
            "clicks",
        )
        (above, _), (below, bare) = ((side[1] or side[2] or "", side[2]) for side in sides if side)
        top, bottom = self.linear(above), self.linear(below)
        if bare and (term := _TERM.fullmatch(bare)):
            require(
                not term["before"],
                f"{quoted(text)} can be read in two ways. Put the denominator in brackets.",
            )
            require(
                float(term["constant"] or 1) == 1,
                f"{quoted(text)} would be a mean for each served item, and not a total. For a "
                "total in another unit, multiply, as in 0.01 * revenue; for a mean, divide by 1.",
            )
            if term["after"]:  # cost / impressions * 1000 is a thousand times the ratio.
                top, bottom = top.times(float(term["after"])), self._term(term["name"])
        return Metric(name, text.strip(), top, bottom)
