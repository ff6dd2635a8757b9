"""Load a live allocator's decision log as a market, its design and its run, in one transaction."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from budgetlab.design.problem import Settings
from budgetlab.experiment.assigning import keep_run
from budgetlab.experiment.designing import Solved, keep_design
from budgetlab.experiment.loading import commit_market, describe, keep_market
from budgetlab.experiment.work import Work
from budgetlab.experiment.workers import Threads
from budgetlab.live.decisions import read_decisions
from budgetlab.loading.buyers import read_buyers
from budgetlab.loading.candidates import MarketSources, read_market
from budgetlab.loading.layout import ReadOptions
from budgetlab.loading.reading.sources import Sources
from budgetlab.loading.reading.table import InputFile, Provenance
from budgetlab.loading.values import places_in
from budgetlab.results.preparation import Loaded
from budgetlab.store.catalog import Catalog, Changes, new_key
from budgetlab.store.parts import WholePart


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
        market_key=new_key(), items=market.items, database=catalog.database, changes=changes
    )
    result, after = describe(catalog, changes, part, buyers, [keep_market(part, loaded)], {})
    part.loaded = replace(
        market,
        **{name: np.array(value) for name, value in vars(market).items() if name != "reachable"},
    )

    item = places_in(log.candidates["item_id"], loaded.items.table["item_id"])
    position = market.find(item, places_in(log.candidates["buyer_id"], buyers.table["buyer_id"]))
    x, drawn = np.empty(market.candidates), np.empty(market.candidates, bool)
    x[position], drawn[position] = log.probability, log.drawn

    work, header = Work(after, changes, [part], Threads(1), buyers.table), log.header
    settings, extra = (
        Settings("paced", header.rho, header.floor),
        {"solver": None, "expected_items": header.expected_items},
    )
    _, design = keep_design(work, "paced", settings, Solved(lambda _: x), extra)
    run = after.new_run("live") | {"source": "live", "throttle": "skip", "seed": header.seed}
    keep_run(work, run, design, lambda _: {"x": x, "drawn": drawn})
    commit_market(catalog, changes)
    return replace(result, run="live")
