"""Find each cap's value, and how much of each policy's total it cuts."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from budgetlab.analysis.brief import CapRule
from budgetlab.errors import BudgetlabError
from budgetlab.formatting import number, quoted
from budgetlab.inference.measurer import Measurer
from budgetlab.inference.sample import Sample
from budgetlab.market import Floats, group_sums
from budgetlab.results.decision import Cap

_DIGIT = 16  # bits
_SIGN = np.uint64(1 << 63)


@dataclass(frozen=True)
class _Column:
    name: str
    first_items: int

    def rows(self, sample: Sample) -> slice:
        end = min(max(self.first_items - sample.first_item, 0), sample.items)
        return slice(int(np.searchsorted(sample.observed.item, end)))


def _digit_weights(column: _Column, prefix: int, shift: int, sample: Sample) -> Floats:
    """Σ 1/p by the next digit of each value that is not 0, among those that start with `prefix`."""
    rows = column.rows(sample)
    values = np.ascontiguousarray(sample.observed.column(column.name)[rows], np.float64)
    bits = values.view(np.uint64)
    keys = np.where(values < 0, ~bits, bits | _SIGN) >> np.uint64(shift)  # in the values' order
    among = (values != 0) & (keys >> np.uint64(_DIGIT) == prefix)
    digits = (keys[among] % np.uint64(1 << _DIGIT)).astype(np.int64)
    return group_sums(digits, 1 / sample.observed.propensity[rows][among], 1 << _DIGIT)


def _percentile(measurer: Measurer, column: _Column, share: float) -> float | None:
    """The least value with that share of the weight at or below it.

    It is found a digit at a time, so that it is exact although parts return only sums.
    """
    prefix, wanted = 0, None
    for shift in range(64 - _DIGIT, -1, -_DIGIT):
        task = partial(_digit_weights, column, prefix, shift)
        weights = sum(measurer.map(task), np.zeros(1 << _DIGIT))
        if not len(used := np.flatnonzero(weights)):
            return None
        below = np.append(0, np.cumsum(weights[used]))
        wanted = share * below[-1] * (1 - 1e-12) if wanted is None else wanted
        place = int(np.searchsorted(below[1:-1], wanted))
        prefix, wanted = prefix << _DIGIT | int(used[place]), wanted - below[place]
    key = np.uint64(prefix)
    return float((key ^ _SIGN if key & _SIGN else ~key).view(np.float64))


def _cut_sums(column: _Column, cap: float, sample: Sample) -> Floats:
    """(2, 2): for control and for treatment, its total above the cap and its whole total."""
    rows, observed = column.rows(sample), sample.observed
    values = observed.column(column.name)[rows]
    shares = np.stack([observed.control[rows], observed.treatment[rows]])
    sums: Floats = (shares / observed.propensity[rows]) @ np.column_stack(
        [np.maximum(values - cap, 0), values]
    )
    return sums


def find_cap(measurer: Measurer, rule: CapRule, first_items: int) -> Cap:
    column = _Column(rule.column, first_items)
    value = _percentile(measurer, column, rule.amount / 100) if rule.percentile else rule.amount
    if value is None:
        return Cap(rule.column, rule.text, None, None, None)
    if value < 0:
        raise BudgetlabError(
            f"The {rule.text} point of {quoted(rule.column)} is {number(value)}. A cap below 0 "
            "would lower the items on which nothing happened.\nA cap cuts high values only. Log "
            "losses as positive amounts, and use --lower-is-better."
        )
    sums = sum(measurer.map(partial(_cut_sums, column, value)), np.zeros((2, 2)))
    control, treatment = (
        0.0 if not cut else cut / total if total > 0 else None for cut, total in sums.tolist()
    )
    return Cap(rule.column, rule.text, value, control, treatment)
