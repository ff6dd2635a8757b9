"""Load a live allocator's decision log as a market, its design and its run, in one transaction.

A log that was loaded before is caught up with: its new lines join the stored rows, and all that
follows from them is worked out again, so that the result is that of one load. Only the propensities
of periods that were over are kept, since they take most of the time and cannot change.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.assembling import assemble
from budgetlab.errors import BudgetlabError
from budgetlab.execution.exchange import Drawn
from budgetlab.execution.work import Work
from budgetlab.execution.workers import Threads
from budgetlab.formatting import quoted
from budgetlab.inputs.buyers import Buyers
from budgetlab.inputs.candidates import LoadedMarket
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.outcomes import read_outcomes
from budgetlab.inputs.reading.sources import Sources
from budgetlab.inputs.reading.table import Provenance
from budgetlab.live.decisions import Decisions, Tables, no_decisions, read_decisions
from budgetlab.live.joining import joined
from budgetlab.live.market import buyers_of, market_of
from budgetlab.market import Floats
from budgetlab.recording.designs import Solved, charging, keep_design
from budgetlab.recording.logs import observe_again
from budgetlab.recording.runs import keep_run
from budgetlab.results.market import Loaded
from budgetlab.steps.load.decisions_earlier import Earlier
from budgetlab.steps.load.market import (
    buyer_rows,
    commit_market,
    describe,
    keep_market,
    require_room,
)
from budgetlab.store.catalog import Catalog
from budgetlab.store.changes import Changes
from budgetlab.store.parts import WholePart, writable
from budgetlab.store.records import new_key
from budgetlab.store.records.design import Run

RUN = "live"


@dataclass(kw_only=True)
class _Queued(WholePart):
    """A market that is not in the database yet."""

    rows: LoadedMarket

    def item_ids(self) -> pa.ChunkedArray:
        return self.rows.items.table["item_id"]

    def outcomes(self) -> Floats:
        return writable(self.rows.candidates["outcome"].fill_null(0))


def _with_outcomes(
    loaded: LoadedMarket,
    buyers: Buyers,
    sources: Sources | None,
    earlier: Earlier | None,
    options: ReadOptions,
) -> LoadedMarket:
    """A file need hold only those that are not stored yet."""
    market = loaded.market
    stored = earlier.outcomes() if earlier else pa.chunked_array([], pa.float64())
    lacking, read = market.candidates - len(stored), Provenance()
    if sources is None and not len(stored):
        return loaded
    if sources is None and lacking:
        raise BudgetlabError(
            "This experiment has outcomes, so its new items need them too.\nGive --outcomes."
        )
    outcome = pa.nulls(market.candidates, pa.float64())
    if sources is not None:
        due = np.arange(market.candidates) >= len(stored)
        new = replace(market, control=market.control * due, treatment=market.treatment * due)
        outcome, read = read_outcomes(
            sources, new, loaded.items.table["item_id"], buyers, 0, options
        )
    whole = pc.coalesce(outcome, pa.chunked_array([*stored.chunks, pa.nulls(lacking, stored.type)]))
    if earlier and whole.null_count < outcome.null_count:
        read = Provenance(earlier.outcome_files) + read
    return replace(
        loaded, candidates=loaded.candidates.append_column("outcome", whole), provenance=read
    )


def _expected_items(log: Decisions, items: int) -> int | None:
    """Without period lines, the one period should have this many. A finished one has them."""
    expected = log.header.terms.expected_items
    return None if log.named else expected if log.open_period else items


def _keep_decisions(
    work: Work, log: Decisions, tables: Tables, run: Run, reused: Earlier | None
) -> Work:
    """Queue the design and the run, and return the work as it will be with them."""
    header, rows = log.header, tables.candidates
    draw: Drawn = {"x": writable(rows["probability"]), "drawn": writable(rows["drawn"])}
    solved = Solved(lambda _: draw["x"], expected_items=_expected_items(log, len(tables.items)))
    _, design = keep_design(charging(work, header.exposure), "paced", header.settings, solved)
    known: Floats | float = 0.0
    if reused:
        settled = reused.settled(len(rows), len(work.buyers))
        draw["p"], known = settled.propensity, settled.covariance
    run = replace(
        run, throttle="skip", seed=header.seed, expected_items=header.terms.expected_items
    )
    run, _ = keep_run(work, run, design, lambda _: draw, known)
    return replace(work, catalog=replace(work.catalog, designs=(design,), runs=(run,)))


def _progress(log: Decisions, tables: Tables) -> list[str]:
    items, expected = len(tables.items), log.header.terms.expected_items
    if log.open_period is None or tables.items["period"][-1].as_py() != log.open_period:
        return []
    finish = f"`budgetlab stream {log.file.name} --finish`"
    if log.named:
        return [
            f"The period {quoted(log.open_period)} is still open, so it counts for no verdict. It "
            f"is over when the next one opens, or after {finish}."
        ]
    if items == expected:
        return []
    if items > expected:
        return [
            f"The log has {items:,} items where {expected:,} were expected, so its end is not "
            f"known. If more are to come on these budgets, do not act on a verdict yet. If it is "
            f"over, run {finish} and load the log again: --so-far gives no verdict until then."
        ]
    return [
        f"The log has {items:,} of the {expected:,} items that were expected, so its period is "
        f"still open, and has no verdict. If it is over, run {finish} and load the log again."
    ]


def _unchanged(catalog: Catalog) -> Loaded:
    budget = float(catalog.table("market/buyers")["budget"].to_numpy().sum())
    periods = len(catalog.periods)
    return assemble(Loaded, catalog.market, budget=budget, periods=periods, run=RUN, new_items=0)


def _queued(loaded: LoadedMarket, key: int, catalog: Catalog, changes: Changes) -> _Queued:
    market = loaded.market
    return _Queued(
        market_key=key,
        limits=market.limits,
        items=market.items,
        has_mean=market.has_mean,
        has_two_prices=market.prices is not None,
        database=catalog.database,
        changes=changes,
        loaded=market,
        rows=loaded,
    )


def load_decisions(
    catalog: Catalog,
    path: Path,
    outcomes: Sources | None,
    options: ReadOptions,
    replacing: bool = False,
) -> Loaded:
    earlier = None if replacing else Earlier.of(catalog)
    if earlier is None:
        require_room(catalog, replacing)
    reused = earlier if earlier and earlier.has_everything() else None
    log = read_decisions(path, earlier.log if earlier else None, again=not reused)
    same = earlier and earlier.run and log.file.rows == earlier.log.rows
    if same and (outcomes is None or catalog.market.has_outcomes):
        return _unchanged(catalog)
    tables, notes = joined(reused.tables() if reused else None, log)
    if not len(tables.candidates):
        raise no_decisions(path)

    if reused:
        log = replace(log, expected_items=reused.expected_items() | log.expected_items)
    changes = Changes()
    notes += [*(earlier.make_way(changes) if earlier else ()), *_progress(log, tables)]
    buyers = replace(buyers_of(tables, log), provenance=Provenance((log.file,), tuple(notes)))
    loaded = _with_outcomes(market_of(tables, buyers), buyers, outcomes, earlier, options)
    loaded.provenance.require_renamings(options)
    part = _queued(loaded, catalog.key if earlier else new_key(), catalog, changes)
    replaced = Catalog(catalog.database, catalog.name) if earlier else catalog
    summary = keep_market(part, loaded)
    result, after = describe(replaced, changes, part, buyers, [summary], {})
    run = earlier.run if earlier and earlier.run else after.new_run(RUN, "live")
    work = Work(after, changes, [part], Threads(1), buyer_rows(buyers, summary.totals))
    work = _keep_decisions(work, log, tables, run, reused)
    if run.log is not None:
        with catalog.session():  # Its rows are read from the file as it still is.
            observe_again(work, work.catalog.run(RUN))
    commit_market(catalog, changes)
    new_items = part.items - catalog.market.items if earlier else None
    return replace(result, run=RUN, new_items=new_items)
