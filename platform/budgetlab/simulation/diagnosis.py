"""Summarise many trials: each estimator's bias, spread, coverage and power, with their errors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from budgetlab.compiled import in_threads
from budgetlab.inference.fit import NOISE
from budgetlab.inference.moments import ESTIMATORS, divide
from budgetlab.market import Floats
from budgetlab.simulation.trials import Batch, Trials

_MOST_TASKS = 500

# Rows of a tally, which has a column for each estimator and adds up over batches.
(_ANSWERED, _ERROR, _ERROR_2, _ERROR_3, _ERROR_4) = range(5)
(_INTERVALS, _COVERED, _DETECTED, _STD_ERROR, _STD_ERROR_2) = range(5, 10)
(_THROTTLED, _DRAWN, _SPEND, _EFFECT, _TRIALS) = range(10, 15)


@dataclass(frozen=True)
class Diagnosis:
    """One estimator's behaviour. Each `_error` is a Monte Carlo standard error.

    Bias and spread are over the trials that give an estimate, coverage and the mean standard error
    over those that give an interval, and power over all. NaN means that no trial did.
    """

    estimator: str
    trials: int
    true_effect: float
    bias: float
    bias_error: float
    sd: float
    sd_error: float
    rmse: float
    rmse_error: float
    coverage: float
    coverage_error: float
    mean_std_error: float
    mean_std_error_error: float
    power: float
    power_error: float
    interval_share: float
    throttled_share: float
    spend: float


def _tally(batch: Batch, effect: Floats) -> Floats:
    tally = np.zeros((_TRIALS + 1, len(ESTIMATORS)))
    answered = np.isfinite(effect)
    error = np.where(answered, effect - batch.effect, 0.0)
    square = error * error
    for row, terms in enumerate((answered, error, square, square * error, square * square)):
        tally[row] = terms.sum(axis=1)
    tally[_THROTTLED] = batch.throttled.sum()
    tally[_DRAWN] = batch.drawn.sum()
    tally[_SPEND], tally[_EFFECT] = batch.spend.sum(), batch.effect.sum()
    tally[_TRIALS] = len(batch.spend)
    return tally


@np.errstate(over="ignore", invalid="ignore")
def _run_batch(trials: Trials, seed: int, alpha: float | None, number: int, size: int) -> Floats:
    """The tally of one batch. Without `alpha`, no intervals are computed."""
    batch = trials.draw(seed, number, size)
    if alpha is None:
        return _tally(batch, trials.fit(batch).points.effect)
    effect, std_error, critical, _ = trials.intervals(batch, alpha)
    tally, reach = _tally(batch, effect), critical * std_error
    given = np.isfinite(std_error)
    std_error = np.where(given, std_error, 0.0)
    # An exact estimate still differs from the truth by rounding.
    covered = np.abs(effect - batch.effect) <= reach + 100 * NOISE * np.abs(batch.effect)
    found = (given, covered, np.abs(effect) > reach, std_error, std_error * std_error)
    tally[_INTERVALS : _STD_ERROR_2 + 1] = [terms.sum(axis=1) for terms in found]
    return tally


def shares(count: int, batch_size: int) -> list[range]:
    """The batches' numbers, cut into tasks in a way that does not depend on who will run them."""
    batches = math.ceil(count / batch_size)
    step = math.ceil(batches / _MOST_TASKS)
    return [range(start, min(start + step, batches)) for start in range(0, batches, step)]


def run_batches(
    trials: Trials, seed: int, alpha: float | None, count: int, numbers: range
) -> Floats:
    size = trials.batch_size
    return reduce(
        np.add, (_run_batch(trials, seed, alpha, n, min(size, count - n * size)) for n in numbers)
    )


@np.errstate(all="ignore")
def summarise(tallies: Iterable[Floats]) -> list[Diagnosis]:
    """Add up the tallies, in their order, so that the result does not depend on who made them."""
    tally = sum(tallies, np.zeros((_TRIALS + 1, len(ESTIMATORS))))
    answered, intervals, count = tally[_ANSWERED], tally[_INTERVALS], tally[_TRIALS]
    bias, square, cube, fourth = tally[_ERROR : _ERROR_4 + 1] / answered
    variance = np.maximum(square - bias**2, 0)
    central = fourth - 4 * bias * cube + 6 * bias**2 * square - 3 * bias**4
    sd, rmse = np.sqrt(variance * answered / (answered - 1)), np.sqrt(square)
    coverage, std_error, std_error_2 = tally[[_COVERED, _STD_ERROR, _STD_ERROR_2]] / intervals
    power = tally[_DETECTED] / count

    def error_of_mean(second: Floats, first: Floats, size: Floats) -> Floats:
        error: Floats = np.sqrt(np.maximum(second - first**2, 0) / (size - 1))
        return error

    columns = (
        tally[_EFFECT] / count,
        bias,
        error_of_mean(square, bias, answered),
        sd,
        divide(error_of_mean(central, variance, answered), 2 * sd),
        rmse,
        divide(error_of_mean(fourth, square, answered), 2 * rmse),
        coverage,
        error_of_mean(coverage, coverage, intervals),
        std_error,
        error_of_mean(std_error_2, std_error, intervals),
        power,
        error_of_mean(power, power, count),
        intervals / count,
        divide(tally[_THROTTLED], tally[_DRAWN]),
        tally[_SPEND] / count,
    )
    return [
        Diagnosis(name, int(count[0]), *figures)
        for name, figures in zip(ESTIMATORS, np.transpose(columns).tolist(), strict=True)
    ]


def diagnose(
    trials: Trials, count: int, seed: int, alpha: float | None = 0.05, threads: int | None = None
) -> dict[str, Diagnosis]:
    """Each estimator's diagnosis over `count` trials, on this machine's cores."""
    run = partial(run_batches, trials, seed, alpha, count)
    found = summarise(in_threads(run, shares(count, trials.batch_size), threads))
    return {diagnosis.estimator: diagnosis for diagnosis in found}
