"""A check says ok only for what the data show."""

import itertools
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from budgetlab.analysis.checks import checks_of, run_checks
from budgetlab.analysis.evidence import Evidence, Origin, coverage_of, usage_of, weights_of
from budgetlab.inference.balance import DrawSums, draw_sums
from budgetlab.market import Market
from markets import column, served_log, statuses

ITEMS = 4000
ARM = np.tile([0, 1], ITEMS)
ONES = np.ones(2 * ITEMS)
PLAIN = Market(
    np.arange(ITEMS + 1) * 2,
    ARM.astype(np.int32),
    ONES,
    1.0 - ARM,
    1.0 * ARM,
    ONES,
    0 * ONES,
    *np.full((2, 2), np.inf),
    has_mean=False,
)
DRAWN = np.repeat(np.random.default_rng(0).integers(2, size=ITEMS), 2) == ARM


def by_name(checks):
    return {check.name: check for check in checks}


def with_rows(rates, missing_zero):
    """Each arm keeps this share of its rows. A lower rate keeps a subset."""
    served = np.flatnonzero(DRAWN)
    logged = np.random.default_rng(1).random(ITEMS) < np.take(rates, ARM[served])
    seen = served if missing_zero else served[logged]
    evidence = Evidence(
        origin=Origin(missing_zero=missing_zero),
        limits=PLAIN.limits,
        draws=DrawSums(*draw_sums(PLAIN, ONES / 2, ONES / 2, DRAWN)),
        coverage=coverage_of(PLAIN, served, logged),
        weights=weights_of(PLAIN.control[seen], PLAIN.treatment[seen], ONES[seen] / 2),
        usage=usage_of(PLAIN, served[logged]),
        has_mean=False,
        misses=None,
        missing=int((~logged).sum()),
    )
    return {check.name: check.status for check in run_checks(evidence)}


@pytest.mark.parametrize("missing_zero", [False, True])
def test_loss_never_passes_and_a_sparse_log_never_fails(missing_zero):
    for rates in itertools.product([1, 0.97, 0.9, 0.3, 0.01, 0], repeat=2):
        found = with_rows(rates, missing_zero)
        assert (
            (found["sample_ratio"] == "ok") == (found["missing_rows"] == "ok") == (rates == (1, 1))
        )
        assert ("failed" in found.values()) == (rates != (1, 1) and not missing_zero)
    assert with_rows((1, 0.95), False)["sample_ratio"] == "failed"


def test_without_predictions_an_unreachable_candidate_weighs_by_its_cost():
    cost, p = ONES.copy(), ONES / 2
    cost[1:20:2], p[1:20:2] = 500, 0
    served, market = DRAWN & (p > 0), replace(PLAIN, cost=cost)
    found = by_name(checks_of(market, ONES / 2, p, DRAWN, served, ONES))["unreachable"]
    scale = np.sqrt(cost**2 + cost.mean() ** 2)
    assert found.status == "failed"
    assert found.detail.startswith(f"{scale[p == 0].sum() / scale.sum():.1%} of the stake")
    alike = checks_of(replace(market, has_mean=True), ONES / 2, p, DRAWN, served, ONES)
    assert by_name(alike)["unreachable"].status == "warning"


def test_a_log_from_elsewhere_is_not_vouched_for(designed):
    designed.assign(seed=1)
    log = served_log(designed, "utility, propensity")
    result = designed.ingest(log, run="elsewhere")
    unchecked = {name for name, status in statuses(result).items() if status == "unchecked"}
    assert unchecked == {"sample_ratio", "missing_rows", "overspend", "unreachable"}
    assert "of 4 ok, and 4 unchecked" in str(result)
    assert not any(flag in str(result) for flag in ("--floor", "--rho"))
    sure = log.set_column(3, "propensity", pa.array(np.ones(len(log))))
    found = by_name(designed.ingest(sure, run="sure").checks)["unreachable"]
    assert found.status == "failed"
    assert "certain to go to another buyer" in found.detail


def test_predictions_follow_the_utility_that_is_asked_for(designed):
    designed.assign(seed=1)
    stored = "SELECT status FROM checks WHERE name = 'predictions'"
    designed.ingest(served_log(designed, "utility + 9 * cost AS revenue"))
    for utility, status in [
        ("revenue", "warning"),
        ("revenue - 9 * cost", "ok"),
        (None, "unchecked"),
    ]:
        assert statuses(designed.estimate(utility=utility))["predictions"] == status
        assert column(designed, stored) == [status]
