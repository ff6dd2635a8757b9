"""Draw a run from a design, throttle it, and export who receives each item."""

import secrets
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from budgetlab.allocation.draw import draw
from budgetlab.design.problem import default_throttle
from budgetlab.errors import BudgetlabError
from budgetlab.experiment.planning import keep_plan, predict
from budgetlab.experiment.shuffling import Draw, answers, solve_by_buyer
from budgetlab.experiment.work import Work
from budgetlab.files import replacing
from budgetlab.formatting import quoted
from budgetlab.inference.balance import draw_sums
from budgetlab.inference.planning import PlanSums
from budgetlab.inference.sequence import block_ends, block_sums
from budgetlab.loading.values import number_lists
from budgetlab.market import Floats, Ints, over_limits
from budgetlab.results.base import from_row
from budgetlab.results.preparation import Assigned
from budgetlab.store.catalog import Changes
from budgetlab.store.outputs import write_file
from budgetlab.store.parts import Arrays, Part, writable
from budgetlab.store.queries import Row


class _Sums(NamedTuple):
    buyers: Floats  # (3, buyers): spend, served and throttled
    draws: Floats
    blocks: Floats
    plan: PlanSums
    lowered: int  # candidates whose propensity is below their probability


def _hashed_draw(
    limits: Floats, design_key: int, prefix: str, shuffles: bool, part: Part
) -> Arrays:
    def uniforms(suffix: str) -> Floats:
        return writable(part.ordered("run/uniforms", prefix=prefix, suffix=suffix)["uniform"])

    market, x = part.market(limits), part.probability(design_key)
    found = {"x": x, "drawn": draw(market.item_start, x, uniforms(""))}
    return found | ({"order": uniforms(":order")[market.item]} if shuffles else {})


def _keep(
    limits: Floats, key: int, rho: float, ends: Ints, shuffles: bool, buckets: int, part: Part
) -> _Sums:
    market, found = part.market(limits), answers(limits, buckets, part)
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
                np.bincount(buyer, use, len(limits))
                for use in (market.cost[rows] * kept, kept, ~kept)
            ]
        ),
        draw_sums(market, x, p, found["drawn"]),
        block_sums(market, found["fits"] & (x > 0), ends, part.first_item),
        predict(market, rho, found),
        int(np.count_nonzero(p < np.minimum(x, 1) * (1 - 1e-12))) if shuffles else 0,
    )


def keep_blocks(changes: Changes, run_key: int, ends: Ints, sums: Floats) -> None:
    blocks = {
        "block": np.arange(len(ends)),
        "end_item": ends,
        "sums": number_lists(sums.reshape(-1, len(ends)).T),
    }
    changes.insert("run_blocks", pa.table(blocks), run_key=run_key)


def keep_run(work: Work, run: Row, design: Row, drawing: Draw) -> tuple[Row, pa.Table]:
    """Throttle a draw and queue it. Returns the run's row and its buyers'."""
    items, key, rule = work.catalog.market["items"], run["run_key"], run["throttle"]
    covariance = solve_by_buyer(work, drawing, rule)
    ends = block_ends(design["expected_items"] or items, items)
    keep = partial(_keep, work.limits, key, design["rho"], ends, rule == "random", len(work.parts))
    sums = work.total(keep, "Storing the run")
    spend, served, throttled = sums.buyers
    run = run | {"design_key": design["design_key"], "draw_sums": sums.draws.ravel().tolist()}
    # A shuffled throttle looks ahead, so where it acts there is no chance given the past.
    run |= {
        "drawn": int((served + throttled).sum()),
        "served": int(served.sum()),
        "monitored": not sums.lowered,
    }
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
    if work.catalog.predicted:
        keep_plan(work, design, rule, sums.plan)
    return run, buyers


def _served(buyer_ids: pa.ChunkedArray, run_key: int, part: Part) -> pa.Table:
    rows = part.served(run_key)
    return pa.table(
        {
            "item_id": part.item_ids().take(rows["item_key"]),
            "buyer_id": buyer_ids.take(rows["buyer_key"]),
        }
    )


def _earlier(work: Work, name: str | None, asked: Row, out: Path | None) -> Iterator[Row]:
    """A run that exists is a record. Asking for it again only writes its file again."""
    for run in (run for run in work.catalog.runs if run["run"] == name):
        if (
            out is None
            or run["design"] is None
            or any(asked[key] not in (None, run[key]) for key in asked)
        ):
            raise BudgetlabError(
                f"The run {quoted(name)} exists, and its draw cannot change. Nothing was stored.\n"
                "Name a new --run. To write an assigned run's file again, give only --run and "
                "--out."
            )
        yield run


def assign_run(
    work: Work,
    design_name: str | None,
    name: str | None,
    seed: int | None,
    rule: str | None,
    out: Path | None,
) -> Assigned:
    catalog = work.catalog
    run = next(
        _earlier(work, name, {"design": design_name, "seed": seed, "throttle": rule}, out), None
    )
    design = catalog.design(run["design"] if run else design_name)
    with ExitStack() as stack:
        draft = stack.enter_context(replacing(out)) if out else None
        if run:
            buyers = catalog.table("run/buyers", run=run["run_key"])
        else:
            rule, seed = (
                rule or default_throttle(design["method"]),
                secrets.randbits(31) if seed is None else seed,
            )
            run = catalog.new_run(name) | {"source": "assign", "throttle": rule, "seed": seed}
            drawing = partial(
                _hashed_draw,
                work.limits,
                design["design_key"],
                f"{catalog.name}:{seed}:",
                rule == "random",
            )
            run, buyers = keep_run(work, run, design, drawing)
        if out and draft:
            write_file(
                draft, out.name, work.map(partial(_served, work.buyers["buyer_id"], run["run_key"]))
            )
        if work.changes.steps:
            work.commit()
    usage = np.column_stack([buyers[name].to_numpy() for name in ("spend", "served")])
    assigned: Assigned = from_row(
        Assigned,
        run,
        design=design["design"],
        throttled=run["drawn"] - run["served"],
        spend=float(usage[:, 0].sum()),
        budget=float(work.limits[:, 0].sum()),
        overspent_buyers=int(over_limits(usage, work.limits).sum()),
        out=out,
    )
    return assigned
