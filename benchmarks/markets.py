"""Markets as arrays: the public ones under BUDGETLAB_MARKETS, and one built to be hard."""

from pathlib import Path

import duckdb
import numpy as np

from benchmarks.harness import real_market
from budgetlab.market import Floats, Market, group_starts

_CANDIDATES = """
    WITH listed AS (SELECT *, row_number() OVER () AS line FROM candidates),
    numbered AS (SELECT buyer_id, row_number() OVER (ORDER BY buyer_id) - 1 AS buyer FROM buyers)
    SELECT min(line) OVER (PARTITION BY item_id) AS arrival, buyer,
           cost, control, treatment, mean, sd, utility
    FROM listed JOIN numbered USING (buyer_id) JOIN outcomes USING (item_id, buyer_id)
"""


def _read(connection: duckdb.DuckDBPyConnection, folder: Path, table: str) -> None:
    path = next(folder.glob(f"{table}.csv*"))
    connection.read_csv(str(path), all_varchar=True).to_table(table)


def real(name: str, shuffle: int | None = None) -> tuple[Market, Floats] | None:
    """A market and its outcomes, or None if it is absent. The seed `shuffle` reorders its items."""
    folder = real_market(name)
    if folder is None:
        return None
    with duckdb.connect() as connection:
        for table in ("buyers", "candidates", "outcomes"):
            _read(connection, folder, table)
        columns = connection.sql(_CANDIDATES).fetchnumpy()
        budgets = connection.sql("SELECT budget FROM buyers ORDER BY buyer_id").fetchnumpy()
    budget = np.asarray(budgets["budget"], np.float64)
    arrivals, item = np.unique(np.asarray(columns["arrival"]), return_inverse=True)
    if shuffle is not None:
        item = np.random.default_rng(shuffle).permutation(len(arrivals))[item]
    buyer = np.asarray(columns["buyer"], np.int32)
    order = np.lexsort((buyer, item))
    cost, control, treatment, mean, sd, utility = (
        np.asarray(columns[column], np.float64)[order]
        for column in ("cost", "control", "treatment", "mean", "sd", "utility")
    )
    starts, caps = group_starts(item, len(arrivals)), np.full(len(budget), np.inf)
    return Market(starts, buyer[order], cost, control, treatment, mean, sd, budget, caps), utility


def lumpy(seed: int) -> tuple[Market, Floats]:
    """20 buyers, each with 4 dear control-only items and then 200 cheap treatment-only ones."""
    rng = np.random.default_rng(seed)
    buyer = np.repeat(np.arange(20, dtype=np.int32), 204)
    dear = np.tile(np.arange(204) < 4, 20)
    utility = rng.lognormal(0, 0.5, 20)[buyer] * rng.lognormal(0, 0.1, len(buyer))
    ones, limits = np.ones(len(buyer)), (np.full(20, 200.0), np.full(20, np.inf))
    policies = (dear * ones, ~dear * ones)
    starts, cost = np.arange(len(buyer) + 1), np.where(dear, 50.0, 1.0)
    return Market(starts, buyer, cost, *policies, ones, 0 * ones, *limits), utility
