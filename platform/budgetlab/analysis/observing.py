"""Match a log to one part's candidates, store the observations, and sum what the checks need."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from budgetlab.inference.balance import draw_sums, weight_sums
from budgetlab.inference.moments import UNUSED, grouped
from budgetlab.inference.sequence import block_of, block_sums
from budgetlab.inputs.logs import Totals
from budgetlab.inputs.values import number_lists, places_in
from budgetlab.market import Flags, Floats, Ints, Market, group_sums
from budgetlab.store.parts import Part

STATUSES = ("unknown_item", "misdelivered", "used")
UNKNOWN, MISDELIVERED, USED = range(3)
_PROPENSITY_TOLERANCE = 0.02  # A log's own may be rounded.


@dataclass(frozen=True)
class Observing:
    """What every part is told."""

    run_key: int
    log_key: int
    ends: Ints
    totals: Totals | None  # None to observe the stored outcomes
    from_elsewhere: bool
    missing_zero: bool
    metrics: list[str]


class Elsewhere(NamedTuple):
    """For a log from elsewhere, what assigning would have found."""

    weights: Floats  # WeightSums
    draws: Floats  # DrawSums
    blocks: Floats
    policies: Floats  # (2, 2): each policy's Σ w/p over the log, and its Σ w


class LogSums(NamedTuple):
    """These add up over parts."""

    status: Ints  # of each pair in the totals
    disagrees: Ints  # whether its propensity is not the run's
    observations: int
    missing: int
    incomplete: Ints  # (metrics,): observations that lack a value
    usage: Floats  # (buyers, 3): by the log, the cost, the item count and its own cost column
    served: Floats  # (3,): by group, and the next those of them that have a row
    logged: Floats
    served_so_far: Floats  # up to the part's last row
    weights: Floats  # (5, 3): by group, the number of observations and Σ w, w², w·μ and w·u
    miss_squares: Floats  # (3,): Σ w²(u − μ)²
    marks: list[
        tuple[float, int, int]
    ]  # each part's heaviest weight, first gap and last row, or −1
    elsewhere: Elsewhere | None


class _Matched(NamedTuple):
    position: Ints  # of the served candidates, ascending
    probability: Floats
    propensity: Floats
    values: Floats
    logged: Flags
    excused: Flags  # Its item has a row, for another buyer.


def _match(
    job: Observing, part: Part, market: Market, item: Ints, position: Ints, status: Ints
) -> _Matched:
    """Also mark, in `status`, the pairs that are used."""
    totals, candidate = job.totals, np.flatnonzero(position >= 0)
    if totals is not None and job.from_elsewhere:
        status[candidate] = USED
        order = candidate[np.argsort(position[candidate])]
        chance, every = totals.propensity[order], np.ones(len(order), bool)
        return _Matched(position[order], chance, chance, totals.values[order], every, ~every)
    served = part.served(job.run_key)
    rows, items, _, x, p = (column.to_numpy() for column in served.columns)
    if totals is None:
        every = np.ones(len(rows), bool)
        return _Matched(rows, x, p, part.outcomes()[rows, None], every, ~every)
    pair = np.full(market.candidates, -1)
    pair[position[candidate]] = candidate
    pair = pair[rows]
    logged, values = pair >= 0, np.zeros((len(rows), len(job.metrics)))
    status[pair[logged]], values[logged] = USED, totals.values[pair[logged]]
    differs = (
        np.abs(totals.propensity[pair[logged]] - p[logged])
        > _PROPENSITY_TOLERANCE * p[logged] + 0.005
    )
    status[pair[logged][differs]] += len(STATUSES)
    has_row = np.bincount(item[item >= 0], minlength=market.items) > 0
    return _Matched(rows, x, p, values, logged, has_row[items] & ~logged)


def _usage(job: Observing, market: Market, position: Ints) -> Floats:
    known = position >= 0
    buyer, columns = (
        market.buyer[position[known]],
        [market.cost[position[known]], np.ones(known.sum())],
    )
    if job.totals is not None and "cost" in job.metrics:
        columns.append(np.nan_to_num(job.totals.values[known, job.metrics.index("cost")]))
    else:
        columns.append(columns[0])
    return np.column_stack([group_sums(buyer, column, market.buyers) for column in columns])


def _from_elsewhere(job: Observing, part: Part, market: Market, found: _Matched) -> Elsewhere:
    reachable = market.reachable.astype(np.float64)
    policies = (market.control, market.treatment)
    return Elsewhere(
        weight_sums(market, found.position, found.propensity),
        draw_sums(market, np.zeros_like(reachable), reachable, np.zeros(market.candidates, bool)),
        block_sums(market, market.reachable, job.ends, part.first_item),
        np.array([[(w[found.position] / found.propensity).sum(), w.sum()] for w in policies]),
    )


def observe_part(job: Observing, part: Part) -> LogSums:
    market, totals = part.market(), job.totals
    item = position = np.zeros(0, np.int64)
    if totals is not None:
        item = places_in(totals.item_id, part.item_ids())
        position = market.find(item, totals.buyer)
    status = np.where(item >= 0, MISDELIVERED, UNKNOWN)
    found = _match(job, part, market, item, position, status)

    items, missing = market.item[found.position], ~(found.logged | found.excused)
    kept = slice(None) if job.missing_zero or not missing.any() else ~missing
    rows, values, p = found.position[kept], found.values[kept], found.propensity[kept]
    observed = {
        name: getattr(market, name)[rows] for name in ("control", "treatment", "mean", "cost")
    }
    keys = {"item_key": items[kept], "buyer_key": market.buyer[rows]}
    keys["block"] = block_of(job.ends, items[kept].astype(np.int64) + part.first_item).astype(
        np.int32
    )
    chances = {
        "probability": found.probability[kept],
        "propensity": p,
        "metrics": number_lists(values),
    }
    part.keep("observed", job.log_key, pa.table(keys | observed | chances))

    group, mass, _ = grouped(market.control[found.position], market.treatment[found.position])

    def by_group(terms: Floats | Flags, among: Flags | slice = slice(None)) -> Floats:
        return group_sums(group[among], terms, UNUSED + 1)[:UNUSED]

    weight, mean = mass[kept] / p, observed["mean"]
    utility = (
        np.nan_to_num(values[:, job.metrics.index("utility")]) if "utility" in job.metrics else mean
    )
    last = int(items[~missing].max(initial=-1))
    gap = int(items[missing][0]) + part.first_item if missing.any() else -1
    heaviest = float(weight.max(initial=0, where=group[kept] < 2))
    return LogSums(
        status % len(STATUSES),
        status // len(STATUSES),
        len(rows),
        int(missing.sum()),
        np.isnan(values).sum(axis=0),
        _usage(job, market, found.position if totals is None else position),
        by_group(np.ones(len(items))),
        by_group(~missing),
        by_group(items <= last),
        np.stack(
            [
                by_group(t, kept)
                for t in (weight > 0, weight, weight**2, weight * mean, weight * utility)
            ]
        ),
        by_group((weight * (utility - mean)) ** 2, kept),
        [(heaviest, gap, last + part.first_item if last >= 0 else -1)],
        _from_elsewhere(job, part, market, found) if job.from_elsewhere else None,
    )
