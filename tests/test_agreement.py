"""Where budgets never bind, this is an ordinary A/B test, and another library must agree."""

import polars
import pytest
import tea_tasting

from benchmarks.ingest import BUYERS, plain_candidates, plain_log

ITEMS = 20_000


def test_an_ordinary_test_agrees_with_tea_tasting(experiment, tmp_path):
    experiment.load(BUYERS, plain_candidates(0, ITEMS))
    experiment.ingest(log := plain_log(experiment, tmp_path))
    found = experiment.estimate(ratios={"rpc": "revenue / clicks"}).estimates
    peer = tea_tasting.Experiment(
        revenue=tea_tasting.Mean("revenue"),
        clicks=tea_tasting.Mean("clicks"),
        rpc=tea_tasting.RatioOfMeans("revenue", "clicks"),
        variant="buyer_id",
    ).analyze(polars.from_arrow(log), control="old")
    compared = [row for row in found if row.estimator in ("assisted", "hajek")]
    assert len(compared) == 6
    for ours in compared:
        theirs, items = peer[ours.metric], 1 if ours.metric == "rpc" else ITEMS
        assert ours.effect / items == pytest.approx(theirs.effect_size, rel=1e-9)
        assert ours.lift == pytest.approx(theirs.rel_effect_size, rel=1e-9)
        width = theirs.effect_size_ci_upper - theirs.effect_size_ci_lower
        assert (ours.ci_high - ours.ci_low) / items == pytest.approx(width, rel=0.01)
