"""Make a market of its candidates, items and outcomes, replaying each policy that has rules."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from budgetlab.formatting import counted
from budgetlab.inputs.buyers import Buyers
from budgetlab.inputs.items import Items, read_items
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.outcomes import read_outcomes
from budgetlab.inputs.pairs import Pairs, read_pairs
from budgetlab.inputs.reading.sources import Sources
from budgetlab.inputs.reading.table import Provenance
from budgetlab.inputs.replays import auction_of, replicate_rows, traffic_of
from budgetlab.inputs.scores import POLICIES, Rule
from budgetlab.market import ROUNDING, Floats, Ints, Market, TwoPrices, group_starts
from budgetlab.policies.rules import Allocation, Traffic, lowest_price
from budgetlab.store.catalog import limits_of


@dataclass(frozen=True)
class MarketSources:
    candidates: Sources
    items: Sources | Items | None = None
    outcomes: Sources | None = None
    rules: Mapping[str, Rule] = field(default_factory=dict)  # by policy
    first_item: int = 0  # This many of the market's items come before these.


@dataclass(frozen=True)
class LoadedMarket:
    market: Market
    items: Items
    candidates: pa.Table  # as they are stored; an absent column is left out
    provenance: Provenance
    # Only where both policies are rules, the rows of the tables of these names:
    bids: pa.Table | None = None
    replicates: pa.Table | None = None


class _Replayed(NamedTuple):
    notes: tuple[str, ...] = ()
    bids: pa.Table | None = None
    replicates: pa.Table | None = None


def _pacing_notes(traffic: Traffic, rules: Mapping[str, Rule]) -> tuple[str, ...]:
    first_slot, last_slot = traffic.slot_end[:, 0], traffic.slot_end[:, -1]
    at_once = traffic.items > len(first_slot) and np.array_equal(first_slot, last_slot)
    if not (at_once and any(rule.pacing == "adaptive" for rule in rules.values())):
        return ()
    return (
        "All items arrive as their period opens, so adaptive pacing has no time to act. Give "
        "arrival its time of day, and not only the date.",
    )


def _replay(pairs: Pairs, starts: Ints, buyers: Buyers, rules: Mapping[str, Rule]) -> _Replayed:
    """Add the shares and prices of the policies that have rules to the columns of `pairs`."""
    from budgetlab.policies.replay import replay  # Only rules need the compiler.

    columns, bids = pairs.columns, pairs.bids
    if "cost" in columns:
        bids = bids | {"cost": columns["cost"]}
    traffic = traffic_of(starts, pairs.buyer, buyers.table, pairs.items.table, buyers.periods)
    auctions = {policy: auction_of(policy, rule, bids) for policy, rule in rules.items()}
    two_prices = any(rule.pricing != "cost" for rule in rules.values()) or any(
        f"{policy}_cost" in columns for policy in POLICIES
    )
    for policy, auction in auctions.items():
        columns[policy], price = replay(traffic, auction)
        if two_prices:
            columns[f"{policy}_cost"] = price
    notes = _pacing_notes(traffic, rules)
    if len(auctions) < len(POLICIES):
        return _Replayed(notes)
    return _Replayed(
        notes,
        pa.table({"position": np.arange(len(pairs.item), dtype=np.int32)} | bids),
        replicate_rows(traffic, auctions["control"], auctions["treatment"], columns.get("mean")),
    )


def _two_prices(columns: dict[str, Floats]) -> tuple[TwoPrices | None, tuple[str, ...]]:
    """Take each policy's prices out of the columns, and set the cost that is charged."""
    if "control_cost" not in columns:
        return None, ()
    old, new = columns.pop("control_cost"), columns.pop("treatment_cost")
    cost = lowest_price(Allocation(columns["control"], old), Allocation(columns["treatment"], new))
    notes = []
    if (charge := columns.pop("charge", None)) is not None:
        used = (columns["control"] > 0) | (columns["treatment"] > 0)
        if above := int((used & (charge > cost * (1 + ROUNDING))).sum()):
            notes.append(
                f"For {counted(above, 'candidate')}, cost is above a policy's own price, so the "
                "experiment charges more than that policy would. Without cost it charges the lower."
            )
        cost = np.where(np.isnan(charge), cost, charge)
    columns["cost"] = cost
    return TwoPrices(old, new, cost), tuple(notes)


def read_market(sources: MarketSources, buyers: Buyers, options: ReadOptions) -> LoadedMarket:
    listed, first_item = sources.items, sources.first_item
    if listed is not None and not isinstance(listed, Items):
        listed = read_items(listed, options, timed=any(each.starts_at for each in buyers.periods))
    pairs = read_pairs(sources.candidates, buyers, listed, sources.rules, first_item, options)
    items, columns, count = pairs.items, pairs.columns, len(pairs.item)
    pa.default_memory_pool().release_unused()
    starts = group_starts(pairs.item, len(items.table))
    replayed = _replay(pairs, starts, buyers, sources.rules) if sources.rules else _Replayed()
    prices, notes = _two_prices(columns)
    budget, max_items = limits_of(buyers.table).T.copy()
    market = Market(
        starts,
        pairs.buyer,
        columns["cost"],
        columns["control"],
        columns["treatment"],
        columns.get("mean", np.broadcast_to(1.0, count)),
        columns.get("sd", np.broadcast_to(0.0, count)),
        budget,
        max_items,
        has_mean="mean" in columns,
        prices=prices,
    )
    keys = {"position": np.arange(count, dtype=np.int32), "item_key": pairs.item}
    stored = keys | {"buyer_key": pairs.buyer} | columns
    for policy in POLICIES if prices else ():
        stored[f"{policy}_cost"] = pa.array(getattr(prices, policy), mask=columns[policy] == 0)
    provenance = pairs.provenance + Provenance(notes=replayed.notes + notes)
    if sources.outcomes is not None:
        stored["outcome"], read = read_outcomes(
            sources.outcomes, market, items.table["item_id"], buyers, first_item, options
        )
        provenance += read
    return LoadedMarket(
        market, items, pa.table(stored), provenance, replayed.bids, replayed.replicates
    )
