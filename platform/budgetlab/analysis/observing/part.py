"""One part's task: from its rows to its observations, and the sums that the coordinator needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from budgetlab.analysis import evidence
from budgetlab.analysis.observing.feeds import Feeds, Rows
from budgetlab.analysis.observing.matching import (
    MISDELIVERED,
    NO_IMPRESSION,
    STATUSES,
    UNKNOWN,
    Buyers,
    Matched,
    Served,
    match,
)
from budgetlab.analysis.observing.overlaps import Doubt, distinct_events
from budgetlab.execution.routing import Post
from budgetlab.execution.work import added
from budgetlab.inference.balance import draw_sums, possible_chances, weight_sums
from budgetlab.inputs.logs import ROWS
from budgetlab.inputs.values import number_lists, numbered, places_in
from budgetlab.market import Floats, Ints, Market
from budgetlab.store.parts import Part

Sums = TypeVar("Sums")
_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True, kw_only=True)
class Observing:
    """What every part is told."""

    run_key: int
    log_key: int | None  # None to store nothing
    stored_key: int | None  # of the log whose rows the parts hold
    feeds: Feeds | None  # None to observe the stored outcomes
    metrics: list[str]
    post: Post
    senders: list[str]  # of the rows that the parts do not hold yet
    buyers: Buyers
    from_elsewhere: bool
    mean_cost: float | None


class Tally(NamedTuple):
    """Numbers of rows, for each file."""

    statuses: Ints  # (files, statuses)
    doubts: Ints  # (files, kinds of doubt)
    strange_items: list[tuple[int, int, str]]  # each part's first new unknown id: file, row and id
    strange_buyers: list[tuple[int, int, str]]


class Elsewhere(NamedTuple):
    """For a log from elsewhere, what assigning would have found."""

    weights: Floats  # WeightSums
    draws: Floats  # DrawSums
    stood_for: Floats  # (2,): each policy's Σ w/p over the log
    given_out: Floats  # and its Σ w
    unlogged: int  # items that a policy gives out, and that have no impression row
    orphans: int  # items that have an event, and no impression row


class LogSums(NamedTuple):
    """These add up over parts."""

    observations: int
    missing: int
    incomplete: Ints  # (metrics,): observations that lack a value
    gaps: list[int]  # each part's first served item with no impression row
    reach: list[int]  # the number of items up to each part's last row
    coverage: evidence.Coverage
    weights: evidence.Weights
    misses: evidence.Misses | None
    usage: evidence.Usage
    tally: Tally | None = None
    elsewhere: Elsewhere | None = None


def _in_arrival_order(table: pa.Table) -> pa.Table:
    arrival = (table["file"].to_numpy().astype(np.int64) << 40) + table["row"].to_numpy()
    in_order = (arrival[1:] >= arrival[:-1]).all()
    return table if in_order else table.take(np.argsort(arrival, kind="stable"))


def _gather(job: Observing, feeds: Feeds, part: Part) -> Rows:
    numbers = [file.number for file in feeds.files]
    tables = [job.post.receive(sender, part.number) for sender in job.senders]
    if job.stored_key is not None:
        tables.insert(0, part.table("log/rows", log=job.stored_key, files=numbers).cast(ROWS))
    table = _in_arrival_order(pa.concat_tables(tables or [ROWS.empty_table()]))
    del tables
    item = part.item_keys(table["item_id"])
    if (unknown := item < 0).any():
        item[unknown] = part.items + numbered(table["item_id"].filter(unknown))[0]
    return Rows(feeds, table, np.searchsorted(numbers, table["file"].to_numpy()), item)


def _summed(sums_of: Callable[..., Sums], *columns: Floats) -> Sums:
    """A piece at a time, so that its terms need little memory."""
    starts = range(0, max(len(columns[0]), 1), _ROWS_AT_ONCE)
    return reduce(added, (sums_of(*(c[k : k + _ROWS_AT_ONCE] for c in columns)) for k in starts))


def _keep_observed(
    job: Observing, part: Part, market: Market, found: Matched, reach: int
) -> LogSums:
    served, missing = found.served, ~found.logged
    # These come first, while memory is still free for their terms.
    coverage = evidence.coverage_of(market, served.position, found.logged)
    usage = evidence.usage_of(market, found.shown, found.own_cost)
    zero = job.feeds is not None and job.feeds.missing_zero
    kept = slice(None) if zero or not missing.any() else found.logged
    rows, p = served.position[kept], served.propensity[kept]
    control, treatment, mean = market.control[rows], market.treatment[rows], market.mean[rows]
    values, incomplete = np.empty((len(rows), len(job.metrics))), []
    for place, name in enumerate(job.metrics):
        values[:, place] = column = found.values[name][kept]
        incomplete.append(np.count_nonzero(np.isnan(column)))
    if job.log_key is not None:
        observed = {
            "item_key": served.item[kept].astype(np.int32),
            "buyer_key": market.buyer[rows],
            "control": control,
            "treatment": treatment,
            "mean": mean,
            "cost": market.listed_cost[rows],
            "probability": served.probability[kept],
            "propensity": p,
            "metrics": number_lists(values),
        }
        part.keep("observed", job.log_key, pa.table(observed))
    utility = found.values.get("utility") if market.has_mean else None
    return LogSums(
        observations=len(rows),
        missing=int(missing.sum()),
        incomplete=np.array(incomplete, np.int64),
        gaps=[part.first_item + int(item) for item in served.item[missing][:1]],
        reach=[part.first_item + reach] if reach else [],
        coverage=coverage,
        weights=_summed(evidence.weights_of, control, treatment, p),
        misses=None
        if utility is None
        else _summed(evidence.misses_of, control, treatment, p, mean, utility[kept]),
        usage=usage,
    )


def _from_elsewhere(job: Observing, market: Market, found: Matched, orphans: Ints) -> Elsewhere:
    position, p = found.served.position, found.served.propensity
    chances, policies = possible_chances(market, position, p), (market.control, market.treatment)
    nothing = np.zeros(market.candidates, bool)
    return Elsewhere(
        weight_sums(market, position, p),
        draw_sums(market, np.zeros_like(chances), chances, nothing, job.mean_cost),
        np.array([(shares[position] / p).sum() for shares in policies]),
        np.array([shares.sum() for shares in policies]),
        int(np.count_nonzero((market.per_item(np.add(*policies)) > 0) & ~found.impressed)),
        len(np.unique(orphans)),
    )


def _by_file(rows: Rows, kind: Ints, kinds: int) -> Ints:
    files = len(rows.feeds.files)
    return np.bincount(rows.file * kinds + kind, minlength=files * kinds).reshape(files, kinds)


def _first_id(rows: Rows, column: str, among: Ints) -> list[tuple[int, int, str]]:
    return [
        (rows.place(row).file, rows.place(row).row, rows.table[column][row].as_py())
        for row in among[:1].tolist()
    ]


def _strange_buyers(rows: Rows, status: Ints, buyers: Buyers) -> Ints:
    astray = np.flatnonzero((status == MISDELIVERED) & rows.is_new)
    ids = rows.table["buyer_id"].take(astray)
    return np.asarray(astray[ids.is_valid().to_numpy() & (places_in(ids, buyers.ids) < 0)])


def _observe_outcomes(job: Observing, part: Part) -> LogSums:
    market, served = part.market(), Served.of(part.served(job.run_key))
    every, utility = np.ones(len(served.item), bool), part.outcomes()[served.position]
    found = Matched(served, every, {"utility": utility}, served.position, None, every[:0])
    return _keep_observed(job, part, market, found, market.items)


def observe_part(job: Observing, part: Part) -> LogSums:
    if job.feeds is None:
        return _observe_outcomes(job, part)
    rows = _gather(job, job.feeds, part)  # Its join takes much memory, so the market comes later.
    served = None if job.from_elsewhere else Served.of(part.served(job.run_key))
    market = (part if job.from_elsewhere else replace(part, has_sd=False)).market()  # for stakes
    distinct = distinct_events(rows)
    found, status = match(rows, distinct, market, job.buyers, served)
    if job.log_key is not None:
        words = pa.DictionaryArray.from_arrays(status.astype(np.int8), STATUSES)
        part.keep("logged", job.log_key, rows.table.append_column("status", words))
    tally = Tally(
        _by_file(rows, status, len(STATUSES)),
        _by_file(rows, distinct.doubt, len(Doubt)),
        _first_id(rows, "item_id", np.flatnonzero((status == UNKNOWN) & rows.is_new)),
        _first_id(rows, "buyer_id", _strange_buyers(rows, status, job.buyers)),
    )
    reach = int(rows.item.max(initial=-1, where=rows.item < market.items)) + 1
    orphans = rows.item[status == NO_IMPRESSION]
    del rows, distinct, status  # The peak of memory is still to come.
    pa.default_memory_pool().release_unused()
    sums = _keep_observed(job, part, market, found, reach)._replace(tally=tally)
    if job.from_elsewhere:
        return sums._replace(elsewhere=_from_elsewhere(job, market, found, orphans))
    return sums
