"""Read and check the candidates' file: its pairs, prices, predictions, and shares or bids."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted
from budgetlab.inputs.buyers import Buyers
from budgetlab.inputs.items import Items, order_items
from budgetlab.inputs.layout import CANDIDATES, Column, Extras, Kind, Layout, ReadOptions
from budgetlab.inputs.reading.sources import Sources
from budgetlab.inputs.reading.table import Input, Provenance, read_input
from budgetlab.inputs.scores import POLICIES, Rule, evaluate_rules
from budgetlab.inputs.values import (
    checked,
    pair,
    places_in,
    refuse_unknown,
    repeats,
    require_numbers,
)
from budgetlab.market import ROUNDING, Flags, Floats, Indices


@dataclass(frozen=True)
class Pairs:
    """Sorted by item and then by buyer."""

    items: Items
    item: Indices
    buyer: Indices
    # Those that apply of: mean, sd, each policy's shares and its price such as control_cost, the
    # cost that a policy pays for want of one, and a charge that was given, with NaN for none.
    columns: dict[str, Floats]
    bids: dict[str, Floats]  # what the rules' expressions give
    provenance: Provenance


def _layout(rules: Mapping[str, Rule]) -> Layout:
    """A policy with rules needs no columns of its own, and its expressions may use any other."""
    prices = tuple(f"{policy}_cost" for policy in POLICIES if policy not in rules)
    named = {column.name: column for column in CANDIDATES.columns if column.name not in rules}
    if any(rule.pricing == "cost" for rule in rules.values()):
        remedy = " Or give each score a price, such as --control-price second."
        named["cost"] = replace(named["cost"], otherwise=remedy)
    else:
        named["cost"] = replace(named["cost"], required=bool(prices), unless=prices)
    columns = (*named.values(), *(Column(name, Kind.NUMBER, required=False) for name in prices))
    return Layout(CANDIDATES.role, columns, Extras.TYPED if rules else CANDIDATES.extras)


def _filled(rows: Input, name: str) -> bool:
    return name in rows.columns and rows.columns[name].null_count < rows.rows


def _shares(rows: Input, policy: str, item: Indices) -> Floats:
    shares = checked(rows, policy, 0, 1 + ROUNDING)
    totals = np.bincount(item, shares)
    if totals.max() > 1 + ROUNDING:
        rows.refuse(
            (totals > 1 + ROUNDING)[item] & (shares > 0),
            lambda row: (
                f"the {policy} shares of item {quoted(rows.text('item_id', row))} add up to "
                f"{totals[item[row]]:.10g}, which is more than 1"
            ),
            "A policy gives out each item at most once. Lower its shares, or write more digits.",
        )
    return shares


def _predictions(rows: Input) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    for name in ("mean", "sd"):
        if _filled(rows, name):
            if rows.columns[name].null_count:
                remedy = f"Give {name} for every candidate, or remove the column."
                rows.refuse(
                    np.isnan(rows.numbers(name)), lambda _: "a prediction is missing", remedy
                )
            found[name] = checked(rows, name, lowest=0) if name == "sd" else checked(rows, name)
    return found


def _price(rows: Input, name: str) -> Floats:
    """With NaN for an empty cell."""
    if name not in rows.columns:
        return np.full(rows.rows, np.nan)
    values, empty = rows.numbers(name), rows.columns[name].is_null().to_numpy()
    require_numbers(rows, name, np.where(empty, 0, values), lowest=0)
    del rows.columns[name]
    return values


def _own_price(rows: Input, policy: str, share: Floats, cost: Floats) -> tuple[Floats, Flags]:
    """What a policy given as shares pays, and where that is `cost` for want of its own price."""
    price = _price(rows, f"{policy}_cost")
    lacking = np.isnan(price) & (share > 0)
    rows.refuse(
        lacking & np.isnan(cost),
        lambda _: f"{policy}_cost is missing, though {policy} has a share",
        "Give each policy's price wherever it has a share.",
    )
    return np.where(lacking, cost, np.where(share > 0, price, 0)), lacking


def _prices(
    rows: Input, rules: Mapping[str, Rule], shares: Mapping[str, Floats]
) -> dict[str, Floats]:
    """A policy without a price of its own pays `cost`. Beside two prices, it is the charge."""
    own = [name for policy in shares if (name := f"{policy}_cost") in rows.columns]
    pays_cost = [rule.pricing == "cost" for rule in rules.values()]
    one_price = all(pays_cost) and not any(_filled(rows, name) for name in own)
    if one_price and "cost" in rows.columns:
        return {"cost": checked(rows, "cost", lowest=0)}
    prices = {"cost": checked(rows, "cost", lowest=0)} if any(pays_cost) else {}
    if not shares:
        return prices
    cost = prices["cost"] if prices else _price(rows, "cost")
    borrowed = np.zeros(rows.rows, bool)
    for policy, share in shares.items():
        prices[f"{policy}_cost"], lacking = _own_price(rows, policy, share, cost)
        borrowed |= lacking
    if len(own) == len(POLICIES):
        prices["charge"] = np.where(borrowed, np.nan, cost)
    return prices


def _unused_prices(rows: Input, rules: Mapping[str, Rule]) -> Iterator[str]:
    for policy, rule in rules.items():
        if rule.price is None and f"{policy}_cost" in rows.extras:
            yield (
                f"{rows.name}: {policy} is replayed at the price cost, so {policy}_cost is not "
                f"used. To use it, pass --{policy}-price {policy}_cost."
            )


def _buyer_keys(rows: Input, buyers: Buyers, item: Indices, first_item: int) -> Indices:
    key = buyers.keys(places_in(rows.columns["buyer_id"], buyers.ids), item, first_item)
    refuse_unknown(rows, "buyer_id", key < 0, buyers.ids, buyers.name)
    return key.astype(np.int32)


def read_pairs(
    sources: Sources,
    buyers: Buyers,
    listed: Items | None,
    rules: Mapping[str, Rule],
    first_item: int,
    options: ReadOptions,
) -> Pairs:
    with read_input(sources, _layout(rules), options) as rows:
        if not rows.rows:
            raise BudgetlabError(
                f"{rows.name} has no rows.\nList the pairs that either policy serves."
            )
        bids = evaluate_rules(rows, rules)
        notes = Provenance(notes=tuple(_unused_prices(rows, rules)))
        rows.extras.clear()
        items, item = order_items(rows, listed)
        buyer, order = _buyer_keys(rows, buyers, item, first_item), None
        same = item[1:] == item[:-1]
        if not np.where(same, buyer[1:] > buyer[:-1], item[1:] > item[:-1]).all():
            keys = item.astype(np.int64) * len(buyers.table) + buyer
            order = np.argsort(keys, kind="stable")
            remedy = "Give each pair of an item and a buyer one row."
            rows.refuse(repeats(keys, order), lambda row: f"{pair(rows, row)} is repeated", remedy)
            del keys
        shares = {name: _shares(rows, name, item) for name in POLICIES if name not in rules}
        columns = _prices(rows, rules, shares) | _predictions(rows) | shares
        rows.columns.clear()
        del shares
    if order is not None:
        item, buyer = item[order], buyer[order]
        for table in (columns, bids):
            for name in table:
                table[name] = table[name][order]
    return Pairs(items, item, buyer, columns, bids, rows.provenance + items.provenance + notes)
