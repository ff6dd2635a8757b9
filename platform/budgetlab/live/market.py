"""A decision log's tables as a market. The allocator checked every row, and kept them in order."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import BudgetlabError
from budgetlab.inputs.buyers import Buyers
from budgetlab.inputs.candidates import LoadedMarket
from budgetlab.inputs.items import Items
from budgetlab.inputs.reading.table import Provenance
from budgetlab.inputs.values import places_in
from budgetlab.live.decisions import Decisions, Tables
from budgetlab.market import Market, TwoPrices, group_starts
from budgetlab.store.catalog import limits_of
from budgetlab.store.parts import writable
from budgetlab.store.records.market import Period

_POLICIES = ("control", "treatment")


def _periods(names: pa.ChunkedArray, tables: Tables, log: Decisions) -> Iterator[Period]:
    sizes = np.bincount(places_in(tables.items["period"], names), minlength=len(names))
    for k, (name, end) in enumerate(zip(names.to_pylist(), sizes.cumsum().tolist(), strict=True)):
        yield Period(
            market_key=0,
            period=k,
            name=name,
            end_item=end,
            finished=name != log.open_period,
            expected_items=log.expected_items.get(name),
        )


def buyers_of(tables: Tables, log: Decisions) -> Buyers:
    budgets = tables.budgets
    names = pa.chunked_array([pc.unique(budgets["period"])])
    numbers = places_in(budgets["period"], names).astype(np.int32)
    table = budgets.set_column(0, "period", [numbers])
    table = table.sort_by([("period", "ascending"), ("buyer_id", "ascending")])
    if log.named:
        return Buyers(table, [], log.file.name, Provenance(), (*_periods(names, tables, log),))
    return Buyers(table.drop_columns("period"), [], log.file.name, Provenance())


def _predictions(rows: pa.Table, name: str) -> dict[str, Any]:
    given = [each for each in ("mean", "sd") if rows[each].null_count < len(rows)]
    if any(rows[each].null_count for each in given):
        raise BudgetlabError(
            f"{name} has predictions for only some candidates, which no allocator writes.\n"
            "Restore it from a backup."
        )
    return {each: writable(rows[each]) for each in given}


def market_of(tables: Tables, buyers: Buyers) -> LoadedMarket:
    rows, items = tables.candidates, tables.items
    item = rows["item_key"].to_numpy()
    buyer = buyers.keys(places_in(rows["buyer_id"], buyers.ids), item).astype(np.int32)
    columns = {name: writable(rows[name]) for name in ("cost", *_POLICIES)}
    columns |= _predictions(rows, buyers.name)
    prices = None
    if any(rows[f"{policy}_cost"].null_count < len(rows) for policy in _POLICIES):
        own = {p: pc.coalesce(rows[f"{p}_cost"], rows["cost"]).to_numpy() for p in _POLICIES}
        control, treatment = (own[p] * (columns[p] > 0) for p in _POLICIES)
        prices = TwoPrices(control, treatment, columns["cost"])
        columns |= {f"{p}_cost": pa.array(own[p], mask=columns[p] == 0) for p in _POLICIES}
    budget, max_items = limits_of(buyers.table).T.copy()
    market = Market(
        group_starts(item, len(items)),
        buyer,
        columns["cost"],
        columns["control"],
        columns["treatment"],
        columns.get("mean", np.ones(len(rows))),
        columns.get("sd", np.zeros(len(rows))),
        budget,
        max_items,
        has_mean="mean" in columns,
        prices=prices,
    )
    keys = {"position": np.arange(len(rows), dtype=np.int32), "item_key": item, "buyer_key": buyer}
    listed = items.drop_columns("period").add_column(1, "arrival", [np.arange(len(items)) * 1.0])
    return LoadedMarket(market, Items(listed), pa.table(keys | columns), Provenance())
