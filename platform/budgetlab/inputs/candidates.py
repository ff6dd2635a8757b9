"""Read and check the candidates, with their items and outcomes, into a market."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, quoted
from budgetlab.inputs.buyers import Buyers
from budgetlab.inputs.items import Items, order_items
from budgetlab.inputs.layout import CANDIDATES, OUTCOMES, Extras, Layout, ReadOptions
from budgetlab.inputs.reading.sources import Sources
from budgetlab.inputs.reading.table import Input, Provenance, read_input
from budgetlab.inputs.scores import evaluate_score
from budgetlab.inputs.values import checked, pair, places_in, repeats
from budgetlab.market import ROUNDING, Floats, Ints, Market, group_starts, spend_limit
from budgetlab.store.catalog import limits_of

POLICIES = ("control", "treatment")


@dataclass(frozen=True)
class MarketSources:
    candidates: Sources
    items: Sources | None = None
    outcomes: Sources | None = None
    scores: dict[str, str] = field(default_factory=dict)  # by policy


@dataclass(frozen=True)
class LoadedMarket:
    market: Market
    items: Items
    candidates: pa.Table  # as they are stored; an absent column is left out
    provenance: Provenance


def _layout(scores: dict[str, str]) -> Layout:
    """A scored policy needs no column, and its expression may use any other."""
    columns = tuple(column for column in CANDIDATES.columns if column.name not in scores)
    return Layout(CANDIDATES.role, columns, Extras.TYPED) if scores else CANDIDATES


def _shares(rows: Input, policy: str, item: Ints) -> Floats:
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
        if name in rows.columns and rows.columns[name].null_count < rows.rows:
            if rows.columns[name].null_count:
                remedy = f"Give {name} for every candidate, or remove the column."
                rows.refuse(
                    np.isnan(rows.numbers(name)), lambda _: "a prediction is missing", remedy
                )
            found[name] = checked(rows, name, lowest=0) if name == "sd" else checked(rows, name)
    return found


def _read_candidates(sources: MarketSources, buyers: Buyers, options: ReadOptions) -> LoadedMarket:
    with read_input(sources.candidates, _layout(sources.scores), options) as rows:
        if not rows.rows:
            raise BudgetlabError(
                f"{rows.name} has no rows.\nList the pairs that either policy serves."
            )
        scores = {name: evaluate_score(rows, name, text) for name, text in sources.scores.items()}
        buyer = places_in(rows.columns["buyer_id"], buyers.table["buyer_id"])
        rows.refuse(
            buyer < 0,
            lambda row: f"buyer {quoted(rows.text('buyer_id', row))} is not in {buyers.name}",
            f"Add the buyer to {buyers.name} or remove these rows.",
        )
        items, item = order_items(rows, sources.items, options)
        keys, order = item * len(buyers.table) + buyer, None
        if not (keys[1:] > keys[:-1]).all():
            order = np.argsort(keys, kind="stable")
            remedy = "Give each pair of an item and a buyer one row."
            rows.refuse(repeats(keys, order), lambda row: f"{pair(rows, row)} is repeated", remedy)
        del keys
        columns = {"cost": checked(rows, "cost", lowest=0)} | _predictions(rows) | scores
        columns |= {name: _shares(rows, name, item) for name in POLICIES if name not in scores}
    keyed = {"item_key": item.astype(np.int32), "buyer_key": buyer.astype(np.int32)}
    stored: dict[str, Any] = {"position": np.arange(rows.rows, dtype=np.int32)}
    for table in (keyed, columns):
        for name in [*table]:
            stored[name] = table.pop(name) if order is None else table.pop(name)[order]

    starts, limits = group_starts(stored["item_key"], len(items.table)), limits_of(buyers.table)
    for name in scores:
        from budgetlab.allocation.replay import replay  # Only scores need the compiler.

        scored = (starts, stored["buyer_key"], stored["cost"].copy(), stored[name])
        stored[name] = replay(*scored, spend_limit(limits))
    mean, sd = (
        stored.get(name, np.broadcast_to(value, rows.rows))
        for name, value in (("mean", 1.0), ("sd", 0.0))
    )
    given = (stored["buyer_key"], stored["cost"], stored["control"], stored["treatment"], mean, sd)
    market = Market(starts, *given, *limits.T.copy())
    return LoadedMarket(market, items, pa.table(stored), rows.provenance + items.provenance)


def _with_outcomes(
    loaded: LoadedMarket, sources: Sources, buyers: Buyers, options: ReadOptions
) -> LoadedMarket:
    market, item_ids, buyer_ids = (
        loaded.market,
        loaded.items.table["item_id"],
        buyers.table["buyer_id"],
    )
    with read_input(sources, OUTCOMES, options) as rows:
        utility = checked(rows, "utility")
        item = places_in(rows.columns["item_id"], item_ids)
        place = market.find(item, places_in(rows.columns["buyer_id"], buyer_ids))
        known = place >= 0
        if np.bincount(place[known], minlength=1).max() > 1:
            again = repeats(place) & known
            rows.refuse(
                again,
                lambda row: f"{pair(rows, row)} is repeated",
                "Give each candidate one outcome.",
            )
    outcome = np.full(market.candidates, np.nan)
    outcome[place[known]] = utility[known]
    absent = np.isnan(outcome)
    lacking = np.flatnonzero(absent & (market.control + market.treatment > 0))
    if len(lacking):
        first = lacking[0]
        raise BudgetlabError(
            f"{rows.name} has no outcome for item {quoted(item_ids[int(market.item[first])])} with "
            f"buyer {quoted(buyer_ids[int(market.buyer[first])])} "
            f"({counted(len(lacking), 'such candidate')})."
            "\nGive one for every candidate that a policy serves, or leave out --outcomes."
        )
    surplus = (
        f"{rows.name}: skipped {counted(int((~known).sum()), 'row')} for pairs that are not "
        "candidates."
    )
    provenance = (
        loaded.provenance + rows.provenance + Provenance(notes=() if known.all() else (surplus,))
    )
    stored = loaded.candidates.append_column("outcome", pa.array(outcome, mask=absent))
    return replace(loaded, candidates=stored, provenance=provenance)


def read_market(sources: MarketSources, buyers: Buyers, options: ReadOptions) -> LoadedMarket:
    loaded = _read_candidates(sources, buyers, options)
    if sources.outcomes is None:
        return loaded
    pa.default_memory_pool().release_unused()
    return _with_outcomes(loaded, sources.outcomes, buyers, options)
