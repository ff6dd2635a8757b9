"""The trial kernel beside vectorised NumPy, and its threads beside independent processes."""

import multiprocessing
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from benchmarks.diagnoses import prepared
from benchmarks.harness import HEADER, Row, best_time, require_same
from budgetlab.compiled import thread_count
from budgetlab.inference.estimates import Intervals, Measurement, all_zero, judge
from budgetlab.inference.fit import fit_moments, left_out_residual
from budgetlab.inference.moments import (
    GAINED,
    LOST,
    TWINS,
    BuyerSums,
    Moments,
    Powers,
    Spread,
    grouped,
)
from budgetlab.inference.unseen import unseen_terms
from budgetlab.inference.variance import (
    Sources,
    buyer_residuals,
    throttling_terms,
    total_uncertainty,
)
from budgetlab.market import Floats, Indices, Ints
from budgetlab.simulation.diagnosis import diagnose
from budgetlab.simulation.generator import Recipe, generate_market
from budgetlab.simulation.trials import Trials

_BATCH = 500


def _case() -> Trials:
    return prepared(generate_market(Recipe(300, 10), 0), "optimal", "random")


def _numpy_serve(trials: Trials, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """(batch, items): the drawn candidates, shuffled within buyers, and which are kept."""
    market, x = trials.scenario.market, trials.scenario.probability
    first, last = market.item_start[:-1], market.item_start[1:] - 1
    drawn = np.where(
        rng.random((_BATCH, market.items)) < x[first], first, last
    )  # Each item is full.
    drawn = rng.permuted(drawn, axis=1)
    drawn = np.take_along_axis(drawn, market.buyer.astype(np.uint8)[drawn].argsort(1, "stable"), 1)
    buyer, spend = market.buyer[drawn], np.cumsum(market.cost[drawn], axis=1)
    before = np.zeros_like(spend)
    before[:, 1:] = np.where(buyer[:, 1:] != buyer[:, :-1], spend[:, :-1], 0)
    return drawn, 1.0 * (spend - np.maximum.accumulate(before, axis=1) <= market.budget[buyer])


def _spread(terms: list[tuple[Floats, Floats]], group: Indices) -> Spread:
    """From each estimator's (batch, items) terms y and z."""

    def sums(pairs: Iterable[tuple[Floats, Floats]]) -> Floats:
        return np.array([np.einsum("ti,ti->t", *pair) for pair in pairs])

    twins = [(y, y * y) for y, _ in terms[:TWINS]]
    arms = [1.0 * (group == arm) for arm in (GAINED, LOST)]
    arm_yy = np.array([sums((yy, arm) for arm in arms) for _, yy in twins])
    arm_yyy = np.array([sums(zip([y * yy] * 2, arms, strict=True)) for y, yy in twins])
    second = (sums((y, y) for y, _ in terms), sums(terms), sums((z, z) for _, z in terms))
    fourth = sums((yy, yy) for _, yy in twins)
    return Spread(Powers(*second, arm_yyy.sum(axis=1), fourth), arm_yy, arm_yyy)


def _numpy_batch(trials: Trials, rng: np.random.Generator) -> Intervals:
    """The same draw, throttle and sums as the kernels, finished by the same formulas."""
    market, x, u = trials.scenario.market, trials.scenario.probability, trials.scenario.outcomes
    assert u is not None
    p, (group, b, s) = trials.chances.propensity, grouped(market.control, market.treatment)
    m = market.mean - trials.population.centre[group, 0]
    drawn, kept = _numpy_serve(trials, rng)
    served = np.zeros((_BATCH, market.candidates))
    np.put_along_axis(served, drawn, kept, 1)

    w, o, v, t = b / p, s / p, b / x, s / x
    columns = [w**0, w, w * m, w * m * m, w * u, w * m * u, o, o * m, o * u, v, v * u, t, t * u]
    columns += [w * w, w * market.cost, w * m * market.cost, w * market.cost**2]
    in_group = group == np.arange(3)[:, None]
    sums = (np.stack(columns)[:, None] * in_group).reshape(-1, market.candidates) @ served.T
    fit = fit_moments(trials.population, Moments(*sums.reshape(len(columns), 3, -1)))

    cell = group[drawn] + 3 * np.arange(_BATCH)[:, None]
    _, intercept, slope, gain, gain_slope, drift, leverage, leverage_slope = (
        f.T.ravel()[cell] for f in fit.line
    )
    m_, u_ = m[drawn], u[drawn]
    pull = w[drawn] * (leverage + leverage_slope * (m_ - drift) ** 2)
    miss = left_out_residual(u_ - intercept - slope * m_, slope * (m_ - drift), pull)
    residual = (gain + gain_slope * m_) * miss
    terms = []
    for chance, (control, treatment) in zip((p, x), fit.means[..., None], strict=True):
        d, w0 = (market.difference / chance)[drawn] * kept, (market.control / chance)[drawn] * kept
        terms += [(d * residual, w0 * residual)] if chance is p else []
        terms += [
            (d * u_, w0 * u_),
            (d * (u_ - treatment) + w0 * (control - treatment), w0 * (u_ - control)),
        ]
    spread = _spread(terms, group[drawn])

    owned = in_group[:2, None] & (market.buyer == np.arange(market.buyers)[:, None])
    sums = (np.stack([1 / p, m / p, u / p])[:, None, None] * owned).reshape(
        -1, market.candidates
    ) @ served.T
    buyers = BuyerSums(*sums.reshape(3, 2, market.buyers, -1))
    line = (fit.line.intercept[:, None], fit.line.slope[:, None], fit.means[0][:, None])
    covariance = trials.chances.covariance.transpose(1, 2, 0)[..., None]
    throttling = throttling_terms(buyer_residuals(buyers, *line, buyers.inverse), covariance).sum(
        axis=2
    )
    sources = Sources(spread, throttling, trials._traffic(fit), unseen_terms(fit))
    uncertainty = total_uncertainty(fit, sources, market.items)
    status = judge(fit, uncertainty, all_zero(spread))
    return Measurement(fit, fit.points, uncertainty, status).intervals(0.05)


def _independent(count: int, barrier: Any, seconds: Any) -> None:
    trials = _case()
    diagnose(trials, 10_000, 0, threads=1)
    barrier.wait()
    start = time.perf_counter()
    diagnose(trials, count, 0, threads=1)
    seconds.put(time.perf_counter() - start)


def _processes(count: int, cores: int) -> float:
    context = multiprocessing.get_context("spawn")
    barrier, seconds = context.Barrier(cores), context.Queue()
    for _ in range(cores):
        context.Process(target=_independent, args=(count, barrier, seconds)).start()
    return float(max(seconds.get() for _ in range(cores)))


def table() -> Iterator[object]:
    from threadpoolctl import threadpool_limits

    yield HEADER
    trials, count, rng = _case(), 50_000, np.random.default_rng(0)
    ours, found = best_time(lambda: diagnose(trials, count, 0, threads=1)["assisted"], 5)
    with threadpool_limits(1):
        peer, batches = best_time(
            lambda: [_numpy_batch(trials, rng) for _ in range(count // _BATCH)]
        )
    require_same(found.sd, float(np.std([batch.effect[0] for batch in batches])), 0.02, "sd")
    require_same(
        found.mean_std_error, float(np.mean([batch.std_error[0] for batch in batches])), 0.005, "se"
    )
    each = 1e9 / count / 300
    yield Row(
        "trials at 300 × 10, one thread",
        ours * each,
        peer * each,
        "ns an item",
        8,
        note="all five estimators, with intervals",
    )

    cores, count = thread_count(), 400_000
    ours, _ = best_time(lambda: diagnose(trials, cores * count, 0))
    peer = min(_processes(count, cores) for _ in range(3))
    yield Row(f"trials on {cores} cores, beside a process for each", ours, peer, "s", 0.85)
