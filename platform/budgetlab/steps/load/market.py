"""Queue and commit the rows of a market that has been read."""

import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from budgetlab.assembling import assemble
from budgetlab.errors import BudgetlabError
from budgetlab.execution.work import added
from budgetlab.formatting import counted, quoted
from budgetlab.inputs.buyers import Buyers
from budgetlab.inputs.candidates import LoadedMarket
from budgetlab.inputs.money import check_market_money, idle_policy_note, zero_budget_notes
from budgetlab.inputs.reading.table import Provenance
from budgetlab.inputs.scores import POLICIES, Rule, rule_columns
from budgetlab.market import Flags, Floats, Market, over_limits, spend_limit
from budgetlab.policies.rules import REPLICATES
from budgetlab.recording.files import record_files
from budgetlab.results.market import Loaded
from budgetlab.store.catalog import Catalog, limits_of
from budgetlab.store.changes import Changes
from budgetlab.store.parts import ParquetPart, Part, WholePart, parts_folder
from budgetlab.store.records.market import StoredMarket


@dataclass(frozen=True)
class Shape:
    """What all parts must share."""

    has_mean: bool
    has_sd: bool
    has_outcomes: bool
    has_two_prices: bool
    item_columns: list[str]
    timed: list[str]


class Totals(NamedTuple):
    """What one policy does, at its own prices."""

    spend: Floats  # (buyer keys,), as is the next
    items: Floats
    utility: float  # predicted


@dataclass(frozen=True)
class PartSummary:
    shape: Shape
    items: int
    candidates: int
    totals: dict[str, Totals]  # by policy
    bidders: Flags  # (buyer keys,): whether it has a candidate
    arrivals: list[tuple[Any, ...]]  # of the first and the last item, if arrival was given
    provenance: Provenance


def _totals(market: Market, policy: str) -> Totals:
    shares = getattr(market, policy)
    price = market.cost if market.prices is None else getattr(market.prices, policy)
    utility = float(np.einsum("e,e", market.mean, shares))
    return Totals(market.per_buyer(price * shares), market.per_buyer(shares), utility)


def keep_market(part: Part, loaded: LoadedMarket) -> PartSummary:
    market, items, stored = loaded.market, loaded.items.table, loaded.candidates
    keys = np.arange(len(items), dtype=np.int32)
    part.keep("items", part.market_key, items.add_column(0, "item_key", [keys]))
    part.keep("candidates", part.market_key, stored)
    if isinstance(part, WholePart):  # Rules are replayed only over a whole market.
        for table, rows in (("bids", loaded.bids), ("replicates", loaded.replicates)):
            if rows is not None:
                part.changes.insert(table, rows, market_key=part.market_key)
    timed, present = loaded.items.arrival_columns, stored.column_names
    ends = items.select([*timed, "item_id"]).take([0, len(items) - 1]).to_pylist() if timed else []
    bidders = np.zeros(market.buyers, bool)
    bidders[market.buyer] = True
    return PartSummary(
        Shape(
            has_mean="mean" in present,
            has_sd="sd" in present,
            has_outcomes="outcome" in present,
            has_two_prices=market.prices is not None,
            item_columns=loaded.items.columns,
            timed=timed,
        ),
        market.items,
        market.candidates,
        {policy: _totals(market, policy) for policy in POLICIES},
        bidders,
        [tuple(end.values()) for end in ends],
        loaded.provenance,
    )


def _overspending(buyers: Buyers, totals: Mapping[str, Totals]) -> Iterator[str]:
    limits = limits_of(buyers.table)
    budget, max_items = limits.T
    for policy, total in totals.items():
        over = np.flatnonzero(over_limits(np.column_stack([total.spend, total.items]), limits))
        if len(over):
            key, ids = int(over[0]), buyers.table["buyer_id"].take(over)
            what, used, limit = "spends", total.spend[key], budget[key]
            if used <= spend_limit(budget)[key]:
                what, used, limit = "takes items numbering", total.items[key], max_items[key]
            names = {period.period: f" in the period {period.name}" for period in buyers.periods}
            when = names[buyers.table["period"][key].as_py()] if names else ""
            yield (
                f"{policy} overspends {counted(len(ids.unique()), 'buyer')}: {quoted(ids[0])} "
                f"{what} {used:.10g} against a limit of {limit:.10g}{when}. The experiment will "
                "keep within budget, but the effect is that of the policy as given, which could "
                "not run."
            )


def _zero_budgets(buyers: Buyers, summaries: list[PartSummary]) -> list[str]:
    budget, max_items = limits_of(buyers.table).T
    bidding = reduce(np.logical_or, (summary.bidders for summary in summaries))
    return zero_budget_notes(buyers.table["buyer_id"], budget, bidding & (max_items > 0))


def _idle_replays(rules: Mapping[str, Rule], totals: Mapping[str, Totals]) -> Iterator[str]:
    for policy, rule in rules.items():
        if not totals[policy].items.any():
            yield idle_policy_note(policy)
        elif rule.pricing == "second" and not totals[policy].spend.any():
            yield (
                f"The replay of {policy} charges nothing, since a lone bidder's second price is "
                f"its reserve. Load the losing bids too, or give the highest as --{policy}-reserve."
            )


def buyer_rows(buyers: Buyers, totals: Mapping[str, Totals]) -> pa.Table:
    """As they are stored."""
    table = buyers.table.append_column("buyer_key", [np.arange(len(buyers.table), dtype=np.int32)])
    for policy, total in totals.items():
        table = table.append_column(f"{policy}_spend", [total.spend])
    return table


def describe(
    old: Catalog,
    changes: Changes,
    part: Part,
    buyers: Buyers,
    summaries: list[PartSummary],
    rules: Mapping[str, Rule],
) -> tuple[Loaded, Catalog]:
    """Queue the experiment's own rows in place of the old ones, and return it as it will be."""
    key, shape, calendar = part.market_key, summaries[0].shape, buyers.calendar
    totals: dict[str, Totals] = reduce(added, (summary.totals for summary in summaries))
    provenance = sum((summary.provenance for summary in summaries), buyers.provenance)
    periods = tuple(replace(period, market_key=key) for period in buyers.periods)
    row = assemble(
        StoredMarket,
        shape,
        rule_columns(rules),
        {f"{policy}_spend": float(total.spend.sum()) for policy, total in totals.items()},
        {f"{name}_utility": t.utility if shape.has_mean else None for name, t in totals.items()},
        market_key=key,
        experiment=old.name,
        buyers=len(buyers.ids),
        items=sum(summary.items for summary in summaries),
        candidates=sum(summary.candidates for summary in summaries),
        buyer_columns=buyers.columns,
        part_items=[s.items for s in summaries] if isinstance(part, ParquetPart) else None,
        budget_period=calendar.unit if calendar else "named" if periods else None,
        timezone=buyers.timezone,
        replicates=REPLICATES if len(rules) == len(POLICIES) else 0,
    )
    amounts = [text for rule in rules.values() for text in rule.amounts]
    notes = [
        *provenance.notes,
        *check_market_money(provenance, amounts),
        *_zero_budgets(buyers, summaries),
        *_idle_replays(rules, totals),
        *_overspending(buyers, totals),
    ]
    if old.found:
        old.delete_all(changes)
        notes.append(
            f"Replaced the experiment, and removed its {counted(len(old.designs), 'design')} and "
            f"{counted(len(old.runs), 'run')}."
        )
    changes.insert("experiments", [row])
    changes.insert("periods", periods)
    changes.insert("buyers", buyer_rows(buyers, totals), market_key=key)
    record_files(changes, key, provenance.files)
    budget = float(buyers.table["budget"].to_numpy().sum())
    loaded = assemble(Loaded, row, budget=budget, periods=len(periods), warnings=tuple(notes))
    return loaded, Catalog(old.database, old.name, row, periods=periods)


def require_room(catalog: Catalog, replacing: bool) -> None:
    if catalog.found and not replacing:
        raise BudgetlabError(
            f"{catalog.database.path} already has the experiment {quoted(catalog.name)}.\n"
            "Name a new one with -e, or pass --replace, which also removes its designs and runs."
        )


def commit_market(catalog: Catalog, changes: Changes) -> None:
    catalog.commit(changes)
    if catalog.found:
        shutil.rmtree(parts_folder(catalog.database, catalog.key), ignore_errors=True)
