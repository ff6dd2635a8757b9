"""Every step, on markets with zeros, caps, fractions and almost no data."""

import json
import math

import numpy as np
import pytest

from budgetlab.names import METHODS, THROTTLES
from budgetlab.steps.generate import market_tables
from markets import awkward_case, column, served_log


@pytest.mark.parametrize("seed", range(6))
def test_each_step_gives_an_answer_within_every_limit(experiment, tmp_path, seed):
    market, _ = awkward_case(seed, most_items=60 if seed % 2 else 6)
    tables = market_tables(
        market, np.random.default_rng(seed).poisson(market.mean.clip(0, 1e6)) * 1.0
    )
    caps = [None if cap == math.inf else cap for cap in market.max_items]
    experiment.load(**tables | {"buyers": tables["buyers"].append_column("max_items", [caps])})
    results = [
        experiment.design(METHODS[seed % 6]),
        experiment.plan(),
        experiment.simulate(trials=30),
    ]
    results += [
        experiment.report(tmp_path / "plan.html"),
        experiment.assign(seed=seed, throttle=THROTTLES[seed // 2 % 3]),
    ]
    log = served_log(experiment, "utility, propensity")
    for run in ("run-1", "elsewhere")[: 1 + bool(len(log))]:
        results += [
            experiment.ingest(log, run=run),
            experiment.estimate(by="buyer_id", ratios={"r": "utility/cost"}),
        ]
        results.append(experiment.report(tmp_path / "report.html"))
    for result in results:
        assert " nan" not in repr(result) + json.dumps(result.to_dict(), allow_nan=False)
    assert (
        column(
            experiment,
            "SELECT buyer_id FROM buyer_spend WHERE spend > budget * (1 + 1e-9) OR served > "
            "max_items",
        )
        == []
    )
