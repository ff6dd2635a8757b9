"""Load a market into an experiment."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa

from budgetlab.assembling import assemble
from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, quoted
from budgetlab.inputs.buyers import Buyers
from budgetlab.inputs.candidates import POLICIES, LoadedMarket, MarketSources, read_market
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.reading.table import Provenance
from budgetlab.market import Floats, over_limits
from budgetlab.recording.files import record_files
from budgetlab.results.market import Loaded
from budgetlab.store.catalog import Catalog, limits_of
from budgetlab.store.changes import Changes
from budgetlab.store.parts import ParquetPart, Part, WholePart, parts_folder
from budgetlab.store.records import new_key
from budgetlab.store.records.market import StoredMarket


@dataclass(frozen=True)
class Shape:
    """What all parts must share."""

    has_mean: bool
    has_sd: bool
    has_outcomes: bool
    item_columns: list[str]
    timed: list[str]


@dataclass(frozen=True)
class PartSummary:
    shape: Shape
    items: int
    candidates: int
    usage: Floats  # (2, buyers, 2): each policy's spend and item count
    utility: Floats  # (2,)
    arrivals: list[tuple[Any, ...]]  # of the first and the last item, if arrival was given
    provenance: Provenance


def keep_market(part: Part, loaded: LoadedMarket) -> PartSummary:
    market, items, stored = loaded.market, loaded.items.table, loaded.candidates
    part.keep("items", part.market_key, items)
    part.keep("candidates", part.market_key, stored)
    has_mean, has_sd, has_outcomes = (
        name in stored.column_names for name in ("mean", "sd", "outcome")
    )
    timed = [name for name in items.column_names if name.startswith("arrival")]
    ends = items.select([*timed, "item_id"]).take([0, len(items) - 1]).to_pylist() if timed else []
    policies = (market.control, market.treatment)
    return PartSummary(
        Shape(has_mean, has_sd, has_outcomes, loaded.items.columns, timed),
        market.items,
        market.candidates,
        np.stack([market.usage(shares) for shares in policies]),
        np.array([np.einsum("e,e", market.mean, shares) for shares in policies]),
        [tuple(end.values()) for end in ends],
        loaded.provenance,
    )


def _overspending(buyers: Buyers, usage: Floats) -> Iterator[str]:
    limits = limits_of(buyers.table)
    for policy, used in zip(POLICIES, usage, strict=True):
        if len(over := np.flatnonzero(over_limits(used, limits))):
            first = int(over[0])
            k, what = (
                (0, "spends") if used[first, 0] > limits[first, 0] else (1, "takes items numbering")
            )
            yield (
                f"{policy} overspends {counted(len(over), 'buyer')}: "
                f"{quoted(buyers.table['buyer_id'][first])} {what} {used[first, k]:.10g} against "
                f"a limit of {limits[first, k]:.10g}. The experiment will keep within budget, but "
                "the effect is that of the policy as given, which could not run."
            )


def describe(
    old: Catalog,
    changes: Changes,
    part: Part,
    buyers: Buyers,
    summaries: list[PartSummary],
    scores: dict[str, str],
) -> tuple[Loaded, Catalog]:
    """Queue the experiment's own rows in place of the old ones, and return it as it will be."""
    key, shape = part.market_key, summaries[0].shape
    usage, utility = (
        reduce(np.add, (getattr(each, name) for each in summaries)) for name in ("usage", "utility")
    )
    provenance = sum((summary.provenance for summary in summaries), buyers.provenance)
    spend = usage[:, :, 0].sum(axis=1).tolist()
    predicted = utility.tolist() if shape.has_mean else [None, None]
    row = StoredMarket(
        market_key=key,
        experiment=old.name,
        buyers=len(buyers.table),
        items=sum(summary.items for summary in summaries),
        candidates=sum(summary.candidates for summary in summaries),
        has_mean=shape.has_mean,
        has_sd=shape.has_sd,
        has_outcomes=shape.has_outcomes,
        item_columns=shape.item_columns,
        buyer_columns=buyers.columns,
        part_items=[s.items for s in summaries] if isinstance(part, ParquetPart) else None,
        control_score=scores.get("control"),
        treatment_score=scores.get("treatment"),
        control_spend=spend[0],
        treatment_spend=spend[1],
        control_utility=predicted[0],
        treatment_utility=predicted[1],
    )
    table = buyers.table.append_column("buyer_key", [np.arange(len(buyers.table), dtype=np.int32)])
    for policy, used in zip(POLICIES, usage, strict=True):
        table = table.append_column(f"{policy}_spend", [used[:, 0]])
    notes = [*provenance.notes, *_overspending(buyers, usage)]
    if old.found:
        old.delete_all(changes)
        notes.append(
            f"Replaced the experiment, and removed its {counted(len(old.designs), 'design')} and "
            f"{counted(len(old.runs), 'run')}."
        )
    changes.insert("experiments", [row])
    changes.insert("buyers", table, market_key=key)
    record_files(changes, key, provenance.files)
    budget = float(limits_of(buyers.table)[:, 0].sum())
    loaded = assemble(Loaded, row, budget=budget, warnings=tuple(notes))
    return loaded, Catalog(old.database, old.name, row)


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


def load_market(
    catalog: Catalog, buyers: Buyers, sources: MarketSources, options: ReadOptions
) -> Loaded:
    changes = Changes()
    part = WholePart(
        market_key=new_key(),
        limits=limits_of(buyers.table),
        database=catalog.database,
        changes=changes,
    )
    summary = keep_market(part, read_market(sources, buyers, options))
    (buyers.provenance + summary.provenance).require_renamings(options)
    loaded, _ = describe(catalog, changes, part, buyers, [summary], sources.scores)
    pa.default_memory_pool().release_unused()
    commit_market(catalog, changes)
    return loaded
