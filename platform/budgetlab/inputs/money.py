"""Amounts that are added or compared must be in one unit, and a budget must mean what it says."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple
from itertools import combinations

import numpy as np
import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, listing, quoted
from budgetlab.inputs.layout import NO_LIMIT
from budgetlab.inputs.reading.currencies import CONVERT, Unit, may_be_same
from budgetlab.inputs.reading.naming import names_count, names_micros, spelled_out
from budgetlab.inputs.reading.table import Input, Provenance
from budgetlab.inputs.values import mentioned, require_numbers
from budgetlab.market import Flags, Floats

_MARKET_MONEY = ("budget", "cost", "control_cost", "treatment_cost")
_FROM_MICROS = "Nothing is converted: if the units differ, divide the micros by 1,000,000."


def budgets(rows: Input) -> Floats:
    """Each row's budget; infinite for a buyer that has none."""
    values = rows.numbers("budget")
    rows.refuse(
        rows.columns["budget"].is_null().to_numpy(),
        lambda _: "budget is missing",
        f'Fill it in, or write "{NO_LIMIT}" for a buyer with no budget.',
    )
    require_numbers(rows, "budget", np.where(values == np.inf, 0, values), lowest=0)
    return values


def _where(unit: Unit) -> str:
    return f"{quoted(unit.header)} in {unit.file}"


def _clash(units: Sequence[Unit]) -> str | None:
    firsts: dict[str, Unit] = {}
    for unit in units:
        if unit.currency:
            firsts.setdefault(unit.currency, unit)
    for one, other in combinations(firsts, 2):
        if not may_be_same(one, other):
            return f"{_where(firsts[one])} is in {one}, but {_where(firsts[other])} is in {other}."
    return None


def _require_one_currency(units: Sequence[Unit]) -> None:
    if clash := _clash(units):
        raise BudgetlabError(f"{clash}\n{CONVERT}")


def _micros_notes(units: Sequence[Unit]) -> Iterator[str]:
    firsts = {names_micros(unit.header): unit for unit in reversed(units)}
    if len(firsts) > 1:
        yield (
            f"{_where(firsts[True])} is in micros, by its header, but {_where(firsts[False])} is "
            f"not. {_FROM_MICROS}"
        )


def is_market_money(unit: Unit) -> bool:
    return unit.column in _MARKET_MONEY


def check_market_money(provenance: Provenance, prices: Sequence[str] = ()) -> list[str]:
    """Refuse two currencies, and warn of micros. `prices` are SQL texts that give amounts."""
    names = {unit.column for unit in provenance.units}
    _require_one_currency([unit for unit in provenance.units if unit.column == "utility"])
    # A price such as bid * ctr mentions columns that are not money, and those state no unit.
    priced = {name for text in prices for name in mentioned(text, names)}
    money = [
        unit
        for unit in provenance.units
        if is_market_money(unit)
        or (unit.column in priced and (unit.currency or names_micros(unit.header)))
        or (unit.column in priced and unit.column == "bid")
    ]
    _require_one_currency(money)
    return [*_micros_notes(money)]


def check_log_money(units: Sequence[Unit], market: Sequence[Unit] = ()) -> list[str]:
    """Refuse two currencies in a metric, and warn of what would spoil a sum of two metrics."""
    notes: list[str] = []
    _require_one_currency([*market, *(unit for unit in units if unit.column == "cost")])
    for name in dict.fromkeys(unit.column for unit in units):
        same = [unit for unit in units if unit.column == name]
        _require_one_currency(same)
        notes += _micros_notes(same)
        spellings = {spelled_out(unit.header): unit for unit in same}
        if len(spellings) > 1 and any(key.startswith(f"{name}_") for key in spellings):
            wheres = listing([*map(_where, spellings.values())])
            notes.append(f"These are all read as {name}: {wheres}. Rename any that is not.")
    money = [unit for unit in units if not names_count(unit.header)]
    if money and (clash := _clash([*money, *market])):
        notes.append(f"{clash} Do not add or subtract them without an exchange rate.")
    if money:
        notes += _micros_notes([*money, *market])
    if money and not market and all(names_micros(unit.header) for unit in money):
        notes.append(
            f"{_where(money[0])} is in micros, by its header; check that the market's costs are "
            f"too. {_FROM_MICROS}"
        )
    return [*dict.fromkeys(notes)]


def require_exchange_rate(weights: Mapping[str, float], units: Sequence[Unit]) -> None:
    """Refuse a sum of metrics in which two currencies count alike."""
    for one, other in combinations(weights, 2):
        clash = _clash([unit for unit in units if unit.column in (one, other)])
        if clash and abs(weights[one]) == abs(weights[other]):
            raise BudgetlabError(
                f"{clash}\nTo add or subtract them, multiply one by its exchange rate, as in "
                f"{one} - 0.92 * {other}."
            )


def units_as_text(units: Sequence[Unit]) -> str:
    return json.dumps([astuple(unit) for unit in units])


def units_from_text(text: str | None) -> tuple[Unit, ...]:
    return tuple(Unit(*fields) for fields in json.loads(text or "[]"))


def zero_budget_notes(buyer_ids: pa.ChunkedArray, budget: Floats, bids: Flags) -> list[str]:
    """Ad platforms export 0 for a budget that is not set."""
    names = buyer_ids.filter(pa.array(bids & (budget == 0))).unique()
    if not len(names):
        return []
    return [
        f"A budget of 0 keeps {counted(len(names), 'buyer')} with candidates from receiving "
        f"anything that costs: {listing([*map(quoted, names[:6])])}. "
        f'If 0 means no budget, write "{NO_LIMIT}".'
    ]


def idle_policy_note(policy: str) -> str:
    return (
        f"The replay of {policy} serves nothing. Check that its scores are positive, and that "
        "budgets and costs are in one unit."
    )
