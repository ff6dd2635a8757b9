"""Load a live allocator's decision log as a market, its design and its run, in one transaction."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from budgetlab.design.problem import Settings
from budgetlab.execution.work import Work
from budgetlab.execution.workers import Threads
from budgetlab.inputs.buyers import read_buyers
from budgetlab.inputs.candidates import MarketSources, read_market
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.reading.sources import Sources
from budgetlab.inputs.reading.table import InputFile, Provenance
from budgetlab.inputs.values import places_in
from budgetlab.live.decisions import read_decisions
from budgetlab.recording.designs import Solved, keep_design
from budgetlab.recording.runs import keep_run
from budgetlab.results.market import Loaded
from budgetlab.steps.load.market import commit_market, describe, keep_market
from budgetlab.store.catalog import Catalog
from budgetlab.store.changes import Changes
from budgetlab.store.parts import WholePart
from budgetlab.store.records import new_key


def load_decisions(
    catalog: Catalog, path: Path, outcomes: Sources | None, options: ReadOptions
) -> Loaded:
    log, changes = read_decisions(path), Changes()
    buyers = read_buyers(log.buyers, ReadOptions())
    loaded = read_market(MarketSources(log.candidates, log.items, outcomes), buyers, options)
    source = Provenance((InputFile("decisions", str(path), log.sha256, len(log.items)),), log.notes)
    outcome_files = tuple(file for file in loaded.provenance.files if file.role == "outcomes")
    buyers = replace(buyers, provenance=source)
    loaded = replace(loaded, provenance=replace(loaded.provenance, files=outcome_files))
    market = loaded.market
    part = WholePart(
        market_key=new_key(),
        limits=market.limits,
        items=market.items,
        database=catalog.database,
        changes=changes,
    )
    result, after = describe(catalog, changes, part, buyers, [keep_market(part, loaded)], {})
    arrays = {name: np.array(v) for name, v in vars(market).items() if isinstance(v, np.ndarray)}
    arrays.pop("reachable", None)
    part.loaded = replace(market, **arrays)  # type: ignore[arg-type]

    item = places_in(log.candidates["item_id"], loaded.items.table["item_id"])
    position = market.find(item, places_in(log.candidates["buyer_id"], buyers.table["buyer_id"]))
    x, drawn = np.empty(market.candidates), np.empty(market.candidates, bool)
    x[position], drawn[position] = log.probability, log.drawn

    work, header = Work(after, changes, [part], Threads(1), buyers.table), log.header
    solved = Solved(lambda _: x, expected_items=header.expected_items)
    _, design = keep_design(work, "paced", Settings("paced", header.rho, header.floor), solved)
    run = replace(after.new_run("live", "live"), throttle="skip", seed=header.seed)
    keep_run(work, run, design, lambda _: {"x": x, "drawn": drawn})
    commit_market(catalog, changes)
    return replace(result, run="live")
