"""The replay beside plain Python, and loading two auctions beside loading their shares."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

import budgetlab
from benchmarks.harness import HEADER, Row, best_time, require_same
from benchmarks.plain_replay import SLOTS, Bid, Item, plain_replay
from budgetlab.policies.replay import replay
from budgetlab.policies.rules import Auction
from budgetlab.simulation.auctions import DAY, AuctionRecipe, BidLog, generate_bids
from budgetlab.steps.generate import auction_tables
from budgetlab.store.outputs import write_file

TEN_MILLION_BIDS = AuctionRecipe(items=2_005_000, buyers=1000, days=14)


def _first_day(log: BidLog) -> list[Item]:
    starts = log.traffic.item_start[: log.traffic.slot_end[0, -1] + 1].tolist()
    columns = (log.traffic.buyer.astype(str), log.bid, log.quality)
    bids = [*map(Bid, *(column[: starts[-1]].tolist() for column in columns))]
    slots = (SLOTS * log.arrival[: len(starts) - 1] // DAY).tolist()
    return [Item(slot, bids[starts[i] : starts[i + 1]]) for i, slot in enumerate(slots)]


def _replay_rows(log: BidLog) -> Iterator[Row]:
    items, bids = _first_day(log), len(log.bid)
    sample = sum(len(item.bids) for item in items)
    limits = {str(j): (budget, np.inf) for j, budget in enumerate(log.traffic.budget[0].tolist())}
    for price, pacing in (("second", "adaptive"), ("first", "msvv")):
        auction = Auction(log.bid, price, weight=log.quality, pacing=pacing)
        seconds, ours = best_time(partial(replay, log.traffic, auction))
        peer_seconds, sales = best_time(partial(plain_replay, items, [limits], price, pacing))
        spend = sum(sale[1] for sale in sales if sale)
        require_same(ours.price[:sample].sum(), spend, 1e-9, "the first day's spend")
        step = f"replay of {bids:,} bids, {price} price, {pacing} pacing"
        note = f"plain Python, timed on the first day's {sample:,}"
        yield Row(step, seconds, peer_seconds * bids / sample, "s", 50, note=note)


def _load_rows(log: BidLog, folder: Path) -> Iterator[Row]:
    tables = auction_tables(log)
    control = Auction(log.bid, "second", pacing="adaptive")
    treatment = Auction(
        1.1 * log.bid, "second", log.quality, np.full(len(log.bid), 0.5), "adaptive"
    )
    market = log.market(control, treatment)
    shares = {
        name: getattr(market, name) for name in ("cost", "control", "treatment", "mean", "sd")
    }
    pairs = {name: tables["candidates"][name] for name in ("item_id", "buyer_id")}
    tables["shares"] = pa.table(pairs | shares)
    all_days = tables["buyers"].set_column(1, "budget", [log.traffic.budget.sum(axis=0)])
    rules = {"control_score": "bid", "treatment_score": "1.1 * bid"}
    rules |= {"treatment_weight": "quality", "treatment_reserve": "0.5"}
    for part, text in (("price", "second"), ("pacing", "adaptive")):
        rules |= {f"control_{part}": text, f"treatment_{part}": text}

    def load(files: dict[str, Path], **given: str) -> int:
        (path := folder / "load.duckdb").unlink(missing_ok=True)
        return budgetlab.Experiment(path).load(**files, **given).candidates

    # The less there is to read, the more the replays weigh.
    for kind, periods in (("csv", {"budget_period": "day"}), ("parquet", {})):
        roles = ("buyers", "candidates", "shares", *(["items"] if periods else []))
        files = {name: folder / f"{name}.{kind}" for name in roles}
        for name, file in files.items():
            whole = name == "buyers" and not periods
            write_file(file, file.name, [all_days if whole else tables[name]])
        plain = {"candidates": files.pop("shares")}
        seconds, rows = best_time(partial(load, files, **periods, **rules), 2)
        peer_seconds, peer_rows = best_time(partial(load, files | plain, **periods), 2)
        require_same(rows, peer_rows, 0, "rows")
        step = f"`load` of {rows:,} bids with two auctions, {kind}{', by day' * bool(periods)}"
        note = "the same rows with shares; ours includes 40 resampled replays"
        yield Row(step, seconds, peer_seconds, "s", 3, faster=False, note=note)


def table(recipe: AuctionRecipe = TEN_MILLION_BIDS) -> Iterator[str]:
    yield HEADER
    log = generate_bids(recipe, 0)
    yield from map(str, _replay_rows(log))
    with tempfile.TemporaryDirectory() as folder:
        yield from map(str, _load_rows(log, Path(folder)))
