"""Lay out tables for the replay, whether `load` has read them or `compare` found them stored."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from budgetlab.inputs.periods import moments, period_bounds
from budgetlab.inputs.scores import Rule
from budgetlab.market import Floats, Indices, Ints
from budgetlab.policies.rules import REPLICATES, Auction, Traffic, even_slots, timed_slots
from budgetlab.progress import tracked
from budgetlab.store.catalog import limits_of
from budgetlab.store.records.market import Period


def traffic_of(
    item_start: Ints, buyer: Indices, buyers: pa.Table, items: pa.Table, periods: Sequence[Period]
) -> Traffic:
    budget, max_items = limits_of(buyers).T.reshape(2, max(1, len(periods)), -1)
    if periods:
        idle = buyers["idle_periods"].to_numpy().astype(np.int64).reshape(budget.shape)
        slot_end = timed_slots(moments(items["arrival_time"]), *period_bounds(periods))
    else:
        idle, slot_end = np.zeros(budget.shape, np.int64), even_slots(len(item_start) - 1)
    return Traffic(item_start, buyer, budget.copy(), max_items.copy(), idle, slot_end)


def auction_of(policy: str, rule: Rule, bids: Mapping[str, Floats]) -> Auction:
    """`bids` has what `evaluate_rules` names, and `cost` if the rule charges that."""
    given = bids["cost"] if rule.pricing == "cost" else bids.get(f"{policy}_price")
    return Auction(
        score=bids[f"{policy}_score"],
        price=given if given is not None else "first" if rule.pricing == "first" else "second",
        weight=bids.get(f"{policy}_weight"),
        reserve=bids.get(f"{policy}_reserve"),
        pacing=rule.pacing or "none",
    )


def replicate_rows(
    traffic: Traffic, control: Auction, treatment: Auction, mean: Floats | None
) -> pa.Table:
    """The rows of _store.replicates: one for each replicate and buyer key that was served."""
    from budgetlab.compiled import in_threads  # Only rules need the compiler.
    from budgetlab.policies.resampling import replicate

    def rows(number: int) -> pa.Table:
        sums = replicate(traffic, control, treatment, mean, 0, number)
        key = np.flatnonzero(sums.gained_count + sums.lost_count + sums.shared_count)
        columns = {name: values[key] for name, values in sums._asdict().items()}
        return pa.table({"replicate": np.full(len(key), number), "buyer_key": key} | columns)

    done = in_threads(rows, range(REPLICATES))
    return pa.concat_tables([*tracked(done, "Replaying resampled traffic", REPLICATES)])
