"""Throttle a draw, find its propensities, and queue it as a run."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from budgetlab.execution.exchange import Draw, answers, solve_by_buyer
from budgetlab.execution.work import Work, added
from budgetlab.inference.balance import draw_sums
from budgetlab.inference.moments import GAINED, LOST
from budgetlab.market import Floats, group_sums
from budgetlab.recording.plans import Predicted, Predictor, keep_plan
from budgetlab.store.parts import Part
from budgetlab.store.records.design import Run, StoredDesign


class _Sums(NamedTuple):
    spend: Floats  # (buyers,), as are the next two
    served: Floats
    throttled: Floats
    draws: Floats
    plan: Predicted | None


@dataclass(frozen=True)
class _Keep:
    run: Run
    predictor: Predictor
    plans: bool

    def __call__(self, part: Part) -> _Sums:
        market, found, key = part.market(), answers(part), self.run.run_key
        assert found.drawn is not None
        assert found.fits is not None
        x, p, drawn, rows = found.x, found.p, found.drawn, np.flatnonzero(found.drawn)
        kept, buyer, cost = found.fits[rows], market.buyer[rows], market.cost[rows]
        cells = {"position": np.arange(len(p), dtype=np.int32), "propensity": p}
        part.keep("run_cells", key, pa.table(cells))
        draws = {
            "position": rows.astype(np.int32),
            "item_key": market.item[rows],
            "buyer_key": buyer,
            "throttled": ~kept,
            "probability": x[rows],
            "propensity": p[rows],
        }
        part.keep("draws", key, pa.table(draws | ({"charge": cost} if market.prices else {})))
        balance = (
            draw_sums(piece, x[own], p[own], drawn[own], self.predictor.mean_cost)
            for own, piece in market.pieces()
        )
        return _Sums(
            spend=group_sums(buyer, cost * kept, market.buyers),
            served=group_sums(buyer, kept, market.buyers),
            throttled=group_sums(buyer, ~kept, market.buyers),
            draws=reduce(added, balance),
            plan=self.predictor.predict(market, found) if self.plans else None,
        )


def keep_run(
    work: Work, run: Run, design: StoredDesign, drawing: Draw, known: Floats | float = 0.0
) -> tuple[Run, pa.Table]:
    """Throttle a draw and queue it. Returns the run as it will be, and its buyers' rows.

    `known` is the covariance of the buyers whose propensities come with the draw.
    """
    assert run.throttle is not None
    key, rule = run.run_key, run.throttle
    work = work.under(design)
    covariance = solve_by_buyer(work, drawing, rule) + known
    task = _Keep(run, Predictor.of(work, design), work.catalog.market.predicted)
    sums = work.total(task, "Storing the run")
    run = replace(
        run,
        design_key=design.design_key,
        design=design.design,
        draw_sums=sums.draws.ravel().tolist(),
        drawn=int((sums.served + sums.throttled).sum()),
        served=int(sums.served.sum()),
    )
    buyers = pa.table(
        {
            "buyer_key": np.arange(len(covariance)),
            "spend": sums.spend,
            "served": sums.served,
            "throttled": sums.throttled,
            "k_gained": covariance[:, GAINED, GAINED],
            "k_mixed": covariance[:, GAINED, LOST],
            "k_lost": covariance[:, LOST, LOST],
        }
    )
    work.changes.insert("runs", [run])
    work.changes.insert("run_buyers", buyers, run_key=key)
    if sums.plan:
        keep_plan(work, design, rule, sums.plan, covariance)
    return run, buyers
