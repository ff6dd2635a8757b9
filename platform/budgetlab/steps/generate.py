"""Write a generated market as input files."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import require_seed
from budgetlab.files import PathLike, make_folder, replacing
from budgetlab.market import Floats, Market
from budgetlab.results.tables import Written
from budgetlab.simulation.generator import Recipe, generate_market
from budgetlab.store.outputs import write_file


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
    seed: int = 0,
) -> Written:
    """Write buyers.csv, candidates.csv and outcomes.csv for a market drawn as in the paper."""
    require_seed(seed)
    recipe = Recipe(items, buyers, budget_rate, consistency, spread, lift, predictable)
    make_folder(Path(folder))
    tables = {
        Path(folder, f"{name}.csv"): table
        for name, table in market_tables(*generate_market(recipe, seed)).items()
    }
    with ExitStack() as stack:
        for path, table in tables.items():
            write_file(stack.enter_context(replacing(path)), path.name, [table])
    return Written(tuple(tables))
