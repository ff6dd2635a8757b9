"""Load a market from its tables, part by part. A market in the database is a single part."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, chain

import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.execution.work import part_workers
from budgetlab.execution.workers import Workers
from budgetlab.inputs.buyers import Buyers, in_periods
from budgetlab.inputs.candidates import MarketSources, read_market
from budgetlab.inputs.items import Items, read_items
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.periods import Calendar, Span, moments, periods_of
from budgetlab.progress import tracked
from budgetlab.results.market import Loaded
from budgetlab.steps.load.market import PartSummary, commit_market, describe, keep_market
from budgetlab.steps.load.parts import (
    require_consistent,
    require_split_by_item,
    split_by_file,
    stash_item_ids,
)
from budgetlab.store.catalog import Catalog, limits_of
from budgetlab.store.changes import Changes
from budgetlab.store.parts import ParquetPart, Part, WholePart, parts_folder
from budgetlab.store.records import new_key


def _spans(calendar: Calendar, options: ReadOptions, sources: MarketSources) -> list[Span]:
    items = sources.items
    assert items is not None
    items = items if isinstance(items, Items) else read_items(items, options, timed=True)
    if not len(items.table):
        raise BudgetlabError(f"{items.name} has no rows.\nList each item with its time of arrival.")
    return [*calendar.spans(moments(items.table["arrival_time"]))]


def _with_periods(
    buyers: Buyers, split: list[MarketSources], key: int, options: ReadOptions, workers: Workers
) -> tuple[Buyers, list[MarketSources]]:
    """A buyer's key depends on all the periods, so each part's times are looked at first."""
    if buyers.calendar is None:
        return buyers, split
    spans = [*workers.map(partial(_spans, buyers.calendar, options), split)]
    before = accumulate((sum(span.items for span in part) for part in spans[:-1]), initial=0)
    split = [replace(part, first_item=n) for part, n in zip(split, before, strict=True)]
    return in_periods(buyers, buyers.calendar, periods_of(chain(*spans), key)), split


@dataclass(frozen=True)
class _LoadPart:
    buyers: Buyers
    options: ReadOptions

    def __call__(self, task: tuple[Part, MarketSources]) -> PartSummary:
        part, sources = task
        loaded = read_market(sources, self.buyers, self.options)
        if part.count > 1:
            stash_item_ids(part, loaded.items.table)
        return keep_market(part, loaded)


@contextmanager
def _parts(
    catalog: Catalog, changes: Changes, key: int, buyers: Buyers, count: int | None
) -> Iterator[list[Part]]:
    """`count` Parquet parts, or else the database. A failure leaves no file behind."""
    limits, folder = limits_of(buyers.table), parts_folder(catalog.database, key)
    if count is None:
        yield [WholePart(market_key=key, limits=limits, database=catalog.database, changes=changes)]
        return
    exchange = f"exchange-{key}"
    first = ParquetPart(
        market_key=key, limits=limits, count=count, folder=folder, exchange=exchange
    )
    try:
        yield [replace(first, number=number) for number in range(count)]
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    shutil.rmtree(folder / exchange, ignore_errors=True)


def load_tables(
    catalog: Catalog,
    buyers: Buyers,
    sources: MarketSources,
    options: ReadOptions,
    in_parts: bool,
    scheduler: str | None,
) -> Loaded:
    key, changes = new_key(), Changes()
    if not in_parts and buyers.calendar and not isinstance(sources.items, Items | None):
        # Read once and held, since standard input cannot be read again.
        sources = replace(sources, items=read_items(sources.items, options, timed=True))
    split = split_by_file(sources, options) if in_parts else [sources]
    with part_workers(in_parts, scheduler) as workers:
        buyers, split = _with_periods(buyers, split, key, options, workers)
        with _parts(catalog, changes, key, buyers, len(split) if in_parts else None) as parts:
            read = workers.map(_LoadPart(buyers, options), zip(parts, split, strict=True))
            summaries = [*tracked(read, "Loading", len(parts))]
            require_consistent(summaries)
            if len(parts) > 1:
                list(workers.map(require_split_by_item, parts))
            provenance = sum((summary.provenance for summary in summaries), buyers.provenance)
            provenance.require_renamings(options)
            loaded, _ = describe(catalog, changes, parts[0], buyers, summaries, sources.rules)
    pa.default_memory_pool().release_unused()
    commit_market(catalog, changes)
    return loaded
