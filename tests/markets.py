"""Markets for tests, as arrays and as tables."""

import numpy as np
import pyarrow as pa

from budgetlab.design.problem import Settings
from budgetlab.market import ROUNDING, Market, group_starts
from budgetlab.simulation.generator import Recipe, generate_market
from budgetlab.steps.generate import market_tables


def _policy(rng, item, items):
    """One-hot or fractional shares, which may leave an item partly or wholly unallocated."""
    score = rng.random(len(item))
    if rng.random() < 0.6:
        best = np.zeros(items)
        np.maximum.at(best, item, score)
        shares = (score == best[item]).astype(float)
    else:
        shares = score / np.bincount(item, score, items)[item]
    if rng.random() < 0.4:
        shares *= rng.choice([0, 0.5, 1, 1], items)[item]
    return shares


def awkward_case(seed, spreads=(0, 0.25, 1.5, 3), most_items=40):
    """A market and settings: heavy tails, zeros, caps, and tight, slack or overspent limits."""
    rng = np.random.default_rng(seed)
    items, buyers = rng.integers(1, most_items + 1), rng.integers(1, 3 + most_items // 5)
    item, buyer = np.nonzero(rng.random((items, buyers)) < rng.choice([1.5 / buyers, 0.5, 1]))
    spread = rng.choice(spreads)

    def values(zeros):
        return rng.lognormal(0, spread, len(item)) * (rng.random(len(item)) >= rng.choice(zeros))

    def limit(amounts):
        used = [np.bincount(buyer, amounts * shares, buyers) for shares in (control, treatment)]
        rates = [[1], [1], [3], [0.05, 0.5], [0, 0.3, 1, 1, 2]][rng.integers(5)]
        return np.maximum(*used) * rng.choice(rates, buyers)

    control, treatment = _policy(rng, item, items), _policy(rng, item, items)
    treatment = np.where((rng.random(items) < rng.choice([0, 0.4]))[item], control, treatment)
    cost = values([0, 0, 0.3])
    capped = rng.random(buyers) < rng.choice([0, 0.5, 1])
    market = Market(
        item_start=group_starts(item, items),
        buyer=buyer.astype(np.int32),
        cost=cost,
        control=control,
        treatment=treatment,
        mean=values([0, 0, 0.2]),
        sd=values([0, 0.5, 1]),
        budget=limit(cost).astype(float),
        max_items=np.where(capped, np.ceil(limit(1.0)), np.inf),
    )
    method = str(rng.choice(["optimal", "optimal", "paper"]))
    return market, Settings(method, floor=float(rng.choice([0, 0.2, 0.2, 0.999, 1])))


def assert_feasible(market, probability, lower=0.0):
    assert (probability >= lower).all()
    assert (probability[~market.reachable] == 0).all()
    assert (np.bincount(market.item, probability, market.items) <= 1 + ROUNDING).all()
    assert (market.usage(probability) <= market.limits * (1 + ROUNDING)).all()


def generated_tables(seed=0, **recipe):
    return market_tables(*generate_market(Recipe(**recipe), seed))


def table(header, *rows):
    return pa.Table.from_pylist([dict(zip(header.split(), row, strict=True)) for row in rows])


def opening_example(budget=2):
    """The paper's first example: the policies agree on items 1 and 4, and swap 2 and 3."""
    pairs = [("1", "A", 1, 1), ("2", "A", 1, 0), ("2", "B", 0, 1)]
    pairs += [("3", "A", 0, 1), ("3", "B", 1, 0), ("4", "B", 1, 1)]
    return {
        "buyers": table("buyer_id budget", ("A", budget), ("B", budget)),
        "candidates": table("item_id buyer_id control treatment cost", *[(*p, 1) for p in pairs]),
    }


def lumpy_tables(buyers=20):
    """Each buyer has 4 dear control-only items, then 200 cheap treatment-only ones."""
    rng, dear = np.random.default_rng(0), np.tile(np.arange(204) < 4, buyers)
    buyer = np.repeat(np.arange(buyers), 204)
    pairs = {"item_id": np.arange(len(dear)), "buyer_id": buyer}
    utility = rng.lognormal(0, 0.5, buyers)[buyer] * rng.lognormal(0, 0.1, len(dear))
    return {
        "buyers": pa.table({"buyer_id": np.arange(buyers), "budget": np.full(buyers, 200)}),
        "candidates": pa.table(
            pairs | {"cost": np.where(dear, 50, 1), "control": dear, "treatment": ~dear}
        ),
        "outcomes": pa.table(pairs | {"utility": utility}),
    }


def served_log(experiment, columns="utility", run="run-1"):
    """What the platform would log, with any columns of assignments, candidates and outcomes."""
    return experiment.query(
        f"SELECT item_id, buyer_id, {columns} FROM assignments JOIN candidates USING (experiment, "
        "item_id, buyer_id) JOIN outcomes USING (experiment, item_id, buyer_id) WHERE run = "
        f"'{run}' AND NOT throttled ORDER BY item_id",
        all_experiments=False,
    ).to_arrow()


def column(experiment, sql):
    return experiment.query(sql).to_arrow().column(0).to_pylist()


def statuses(result):
    return {check.name: check.status for check in result.checks}
