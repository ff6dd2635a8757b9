"""Write a generated market as input files."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import require, require_seed
from budgetlab.files import PathLike, make_folder, replacing
from budgetlab.market import Floats, Market
from budgetlab.results.tables import Written
from budgetlab.simulation.auctions import AuctionRecipe, BidLog, generate_bids
from budgetlab.simulation.generator import Recipe, generate_market
from budgetlab.store.outputs import write_file

_FIRST_MIDNIGHT = np.datetime64("2026-03-02", "s")


def _ids(prefix: str, count: int) -> pa.Array:
    """Padded, so that byte order is the order of the numbers."""
    digits = pc.utf8_lpad(pa.array(np.arange(1, count + 1)).cast(pa.string()), len(str(count)), "0")
    return pc.binary_join_element_wise(prefix, digits, "")


def market_tables(market: Market, utility: Floats) -> dict[str, pa.Table]:
    buyers = _ids("buyer-", market.buyers)
    pairs = {
        "item_id": _ids("item-", market.items).take(market.item),
        "buyer_id": buyers.take(market.buyer),
    }
    columns = {
        name: getattr(market, name) for name in ("cost", "control", "treatment", "mean", "sd")
    }
    return {
        "buyers": pa.table({"buyer_id": buyers, "budget": market.budget}),
        "candidates": pa.table(pairs | columns),
        "outcomes": pa.table(pairs | {"utility": utility}),
    }


def auction_tables(log: BidLog) -> dict[str, pa.Table]:
    traffic, count = log.traffic, log.traffic.budget.shape[1]
    buyers, items = _ids("buyer-", count), _ids("item-", traffic.items)
    item = np.repeat(np.arange(traffic.items), np.diff(traffic.item_start))
    pairs = {"item_id": items.take(item), "buyer_id": buyers.take(traffic.buyer % count)}
    bids = {"bid": log.bid, "quality": log.quality, "mean": log.mean, "sd": log.sd}
    return {
        "buyers": pa.table({"buyer_id": buyers, "budget": traffic.budget[0]}),
        "candidates": pa.table(pairs | bids),
        "items": pa.table({"item_id": items, "arrival": _FIRST_MIDNIGHT + log.arrival}),
        "outcomes": pa.table(pairs | {"utility": log.utility}),
    }


def generate(
    folder: PathLike,
    *,
    items: int,
    buyers: int,
    budget_rate: float = 1.0,
    consistency: float = 0.0,
    spread: float = 0.25,
    lift: float = 2.0,
    predictable: float = 0.0,
    days: int | None = None,
    seed: int = 0,
) -> Written:
    """Write buyers.csv, candidates.csv and outcomes.csv for a market drawn as in the paper.

    With `days`, the candidates are a log of bids under daily budgets, and items.csv has its times.
    """
    require_seed(seed)
    recipe = Recipe(items, buyers, budget_rate, consistency, spread, lift, predictable)
    if days is None:
        made = market_tables(*generate_market(recipe, seed))
    else:
        require(
            recipe == Recipe(items, buyers, budget_rate),
            "Consistency, spread, lift and predictable shape the paper's markets, so they do not "
            "go with days.",
        )
        made = auction_tables(generate_bids(AuctionRecipe(items, buyers, days, budget_rate), seed))
    make_folder(Path(folder))
    tables = {Path(folder, f"{name}.csv"): table for name, table in made.items()}
    with ExitStack() as stack:
        for path, table in tables.items():
            write_file(stack.enter_context(replacing(path)), path.name, [table])
    return Written(tuple(tables))
