"""Throttle a draw, find its propensities, and queue it as a run."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from budgetlab.execution.exchange import Draw, answers, solve_by_buyer
from budgetlab.execution.work import Work
from budgetlab.inference.balance import draw_sums
from budgetlab.inference.planning import PlanSums
from budgetlab.inference.sequence import block_ends, block_sums
from budgetlab.inputs.values import number_lists
from budgetlab.market import Floats, Ints
from budgetlab.recording.plans import keep_plan, predict
from budgetlab.store.changes import Changes
from budgetlab.store.parts import Part
from budgetlab.store.records.design import Run, StoredDesign


class _Sums(NamedTuple):
    buyers: Floats  # (3, buyers): spend, served and throttled
    draws: Floats
    blocks: Floats
    plan: PlanSums
    lowered: int  # candidates whose propensity is below their probability


def _keep(run: Run, design: StoredDesign, ends: Ints, part: Part) -> _Sums:
    market, found, key = part.market(), answers(part), run.run_key
    x, p, rows = found["x"], found["p"], np.flatnonzero(found["drawn"])
    kept, buyer = found["fits"][rows], market.buyer[rows]
    part.keep(
        "run_cells", key, pa.table({"position": np.arange(len(p), dtype=np.int32), "propensity": p})
    )
    draws = {"position": rows.astype(np.int32), "item_key": market.item[rows], "buyer_key": buyer}
    part.keep(
        "draws",
        key,
        pa.table(draws | {"throttled": ~kept, "probability": x[rows], "propensity": p[rows]}),
    )
    return _Sums(
        np.stack(
            [
                np.bincount(buyer, use, market.buyers)
                for use in (market.cost[rows] * kept, kept, ~kept)
            ]
        ),
        draw_sums(market, x, p, found["drawn"]),
        block_sums(market, found["fits"] & (x > 0), ends, part.first_item),
        predict(market, design.rho, found),
        int(np.count_nonzero(p < np.minimum(x, 1) * (1 - 1e-12)))
        if run.throttle == "random"
        else 0,
    )


def keep_blocks(changes: Changes, run_key: int, ends: Ints, sums: Floats) -> None:
    blocks = {
        "block": np.arange(len(ends)),
        "end_item": ends,
        "sums": number_lists(sums.reshape(-1, len(ends)).T),
    }
    changes.insert("run_blocks", pa.table(blocks), run_key=run_key)


def keep_run(work: Work, run: Run, design: StoredDesign, drawing: Draw) -> tuple[Run, pa.Table]:
    """Throttle a draw and queue it. Returns the run as it will be, and its buyers' rows."""
    assert run.throttle is not None
    items, key, rule = work.catalog.market.items, run.run_key, run.throttle
    covariance = solve_by_buyer(work, drawing, rule)
    ends = block_ends(design.expected_items or items, items)
    sums = work.total(partial(_keep, run, design, ends), "Storing the run")
    spend, served, throttled = sums.buyers
    run = replace(
        run,
        design_key=design.design_key,
        design=design.design,
        draw_sums=sums.draws.ravel().tolist(),
        drawn=int((served + throttled).sum()),
        served=int(served.sum()),
        # A shuffled throttle looks ahead, so where it acts there is no chance given the past.
        monitored=not sums.lowered,
    )
    buyers = pa.table(
        {
            "buyer_key": np.arange(len(spend)),
            "spend": spend,
            "served": served,
            "throttled": throttled,
        }
        | {
            "k_gained": covariance[:, 0, 0],
            "k_mixed": covariance[:, 0, 1],
            "k_lost": covariance[:, 1, 1],
        }
    )
    work.changes.insert("runs", [run])
    work.changes.insert("run_buyers", buyers, run_key=key)
    keep_blocks(work.changes, key, ends, sums.blocks)
    if work.catalog.market.predicted:
        keep_plan(work, design, rule, sums.plan)
    return run, buyers
