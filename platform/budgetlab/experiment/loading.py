"""Load a market into an experiment."""

import shutil
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, quoted
from budgetlab.loading.buyers import Buyers
from budgetlab.loading.candidates import POLICIES, LoadedMarket, MarketSources, read_market
from budgetlab.loading.layout import ReadOptions
from budgetlab.loading.reading.table import InputFile, Provenance
from budgetlab.market import Floats, over_limits
from budgetlab.results.base import from_row
from budgetlab.results.preparation import Loaded
from budgetlab.store.catalog import Catalog, Changes, limits_of, new_key, now, stamp
from budgetlab.store.parts import ParquetPart, Part, WholePart, parts_folder
from budgetlab.store.queries import Row


@dataclass(frozen=True)
class PartSummary:
    shape: Row  # what all parts must share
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
    shape = {f"has_{name}": name in stored.column_names for name in ("mean", "sd")}
    shape |= {"has_outcomes": "outcome" in stored.column_names}
    timed = [name for name in items.column_names if name.startswith("arrival")]
    ends = items.select([*timed, "item_id"]).take([0, len(items) - 1]).to_pylist() if timed else []
    policies = (market.control, market.treatment)
    return PartSummary(
        shape | {"item_columns": loaded.items.columns, "timed": timed},
        market.items,
        market.candidates,
        np.stack([market.usage(shares) for shares in policies]),
        np.array([np.einsum("e,e", market.mean, shares) for shares in policies]),
        [tuple(end.values()) for end in ends],
        loaded.provenance,
    )


def record_files(
    changes: Changes, owner: int, files: tuple[InputFile, ...], first: int = 0
) -> None:
    rows = [asdict(file) | {"number": first + k} for k, file in enumerate(files)]
    changes.insert(
        "files",
        [{"row_count": row.pop("rows")} | row for row in rows],
        owner_key=owner,
        read_at=now(),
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
    key, shape = part.market_key, dict(summaries[0].shape)
    del shape["timed"]
    usage, utility = (
        reduce(np.add, (getattr(each, name) for each in summaries)) for name in ("usage", "utility")
    )
    provenance = sum((summary.provenance for summary in summaries), buyers.provenance)
    row = (
        shape
        | stamp()
        | {"market_key": key, "experiment": old.name, "buyer_columns": buyers.columns}
    )
    row |= {
        name: sum(getattr(summary, name) for summary in summaries)
        for name in ("items", "candidates")
    }
    row["buyers"] = len(buyers.table)
    row["part_items"] = [s.items for s in summaries] if isinstance(part, ParquetPart) else None
    table = buyers.table.append_column("buyer_key", [np.arange(len(buyers.table), dtype=np.int32)])
    for k, policy in enumerate(POLICIES):
        row[f"{policy}_score"], row[f"{policy}_spend"] = (
            scores.get(policy),
            float(usage[k, :, 0].sum()),
        )
        row[f"{policy}_utility"] = float(utility[k]) if shape["has_mean"] else None
        table = table.append_column(f"{policy}_spend", [usage[k, :, 0]])
    notes = [*provenance.notes, *_overspending(buyers, usage)]
    if old.market:
        old.delete_all(changes)
        notes.append(
            f"Replaced the experiment, and removed its {counted(len(old.designs), 'design')} and "
            f"{counted(len(old.runs), 'run')}."
        )
    changes.insert("experiments", [row])
    changes.insert("buyers", table, market_key=key)
    record_files(changes, key, provenance.files)
    budget = float(limits_of(buyers.table)[:, 0].sum())
    loaded = from_row(Loaded, row, budget=budget, warnings=tuple(notes))
    return loaded, replace(old, market=row, designs=[], runs=[])


def require_room(catalog: Catalog, replacing: bool) -> None:
    if catalog.market and not replacing:
        raise BudgetlabError(
            f"{catalog.database.path} already has the experiment {quoted(catalog.name)}.\n"
            "Name a new one with -e, or pass --replace, which also removes its designs and runs."
        )


def commit_market(catalog: Catalog, changes: Changes) -> None:
    catalog.commit(changes)
    if catalog.market:
        shutil.rmtree(parts_folder(catalog.database, catalog.key), ignore_errors=True)


def load_market(
    catalog: Catalog, buyers: Buyers, sources: MarketSources, options: ReadOptions
) -> Loaded:
    changes = Changes()
    part = WholePart(market_key=new_key(), database=catalog.database, changes=changes)
    summary = keep_market(part, read_market(sources, buyers, options))
    (buyers.provenance + summary.provenance).require_renamings(options)
    loaded, _ = describe(catalog, changes, part, buyers, [summary], sources.scores)
    pa.default_memory_pool().release_unused()
    commit_market(catalog, changes)
    return loaded
