"""The health checks of a run. Each says what it found, and what to do if that is bad."""

from dataclasses import dataclass

import numpy as np

from budgetlab.analysis.observing import LogSums
from budgetlab.formatting import counted, number, p_clause, percent
from budgetlab.inference.balance import (
    LEVEL,
    DrawSums,
    WeightSums,
    drawn_p_value,
    logged_p_value,
    weights_p_value,
)
from budgetlab.inference.moments import GAINED, LOST, divide
from budgetlab.market import Floats, over_limits
from budgetlab.results.log import Check
from budgetlab.store.catalog import Catalog
from budgetlab.store.records.log import StoredLog

ARMS = [GAINED, LOST]
_ARM_NAMES = ("treatment", "control")
# A check fails, instead of warning, above these shares.
_MOST_UNKNOWN, _MOST_MISDELIVERED, _MOST_UNREACHABLE = 0.01, 0.001, 0.05
_FEWEST_EFFECTIVE, _MOST_ON_ONE, _MOST_OFF = 30, 0.1, 0.25


@dataclass(frozen=True)
class Evidence:
    sums: LogSums
    draws: DrawSums
    limits: Floats
    missing_zero: bool
    compares_predictions: bool
    unknown: int
    misdelivered: int
    rows: int

    @property
    def heaviest(self) -> float:
        return max(mark[0] for mark in self.sums.marks)


def _by_arm(words: str, *figures: Floats) -> str:
    """`words` for each arm: the candidates that treatment favours, and those that control does."""
    arms = (
        f"{name} {words.format(*(number(each[arm]) for each in figures))}"
        for arm, name in zip(ARMS, _ARM_NAMES, strict=True)
    )
    return f"Where the policies differ, {'; '.join(arms)}."


def sample_ratio(evidence: Evidence) -> tuple[str, str]:
    sums = evidence.sums
    if sums.elsewhere is not None:
        weights = WeightSums(*sums.elsewhere.weights)
        seen, due = weights.weight.sum(axis=1), weights.mass.sum(axis=1)
        chance = weights_p_value(weights, evidence.heaviest, evidence.limits)
        found = _by_arm("has rows that stand for {} items, of {}", seen, due)
        remedy = "Rows are missing or repeated, or the propensities are not those after throttling."
        empty = ((seen == 0) & (due > 0)).any()
    else:
        served = sums.served if evidence.missing_zero else sums.served_so_far
        chances = (
            drawn_p_value(evidence.draws),
            logged_p_value(served, sums.logged, evidence.missing_zero),
        )
        chance = min(2 * min(chances), 1)
        counts = (evidence.draws.drawn, np.round(evidence.draws.expected), sums.logged, sums.served)
        found = _by_arm("drew {} ({} expected) and logged {} of {} served", *counts)
        remedy = "One arm has lost rows. Ingest them; if they truly had no utility, log them as 0."
        empty = ((sums.logged == 0) & (evidence.draws.expected > 0))[ARMS].any()
    if chance < LEVEL:
        return "failed", f"{found} Chance does not explain that ({p_clause(chance)}). {remedy}"
    if empty:
        return "warning", f"{found} An arm has no rows: check the log, or collect more traffic."
    return "ok", found


def missing_rows(evidence: Evidence) -> tuple[str, str]:
    count = evidence.sums.missing
    if evidence.sums.elsewhere is not None:
        return "ok", "The log is from elsewhere, and is taken to be complete."
    if not count:
        return "ok", "Every served item has a row."
    found = f"No log row for {counted(count, 'served item')}"
    if evidence.missing_zero:
        return (
            "warning",
            f"{found}; each counts as 0, as asked. That is right only if the log leaves out "
            "nothing but zeros.",
        )
    return (
        "failed",
        f"{found}. Ingest the rest of the log, or, if no row means no utility, ingest with "
        "--missing zero.",
    )


def unknown_rows(evidence: Evidence) -> tuple[str, str]:
    if not evidence.unknown:
        return "ok", "Every row is for an item of this market."
    # Otherwise, rows whose ids were mangled show as missing.
    hidden = evidence.missing_zero or evidence.sums.elsewhere is not None
    return (
        "failed" if hidden and evidence.unknown > _MOST_UNKNOWN * evidence.rows else "warning",
        f"Left out {counted(evidence.unknown, 'row')} for items that are not in this market. Find "
        "them in log_rows with status unknown_item, and check that ids kept their spelling, such "
        "as leading zeros.",
    )


def misdelivered_rows(evidence: Evidence) -> tuple[str, str]:
    if not evidence.misdelivered:
        return "ok", "Every row is for the buyer that was due its item."
    return (
        "failed" if evidence.misdelivered > _MOST_MISDELIVERED * evidence.rows else "warning",
        f"Left out {counted(evidence.misdelivered, 'row')} for a buyer that was not due the item; "
        "an assigned buyer that did not get its item counts as 0. Find them in log_rows with "
        "status misdelivered, and check that the server followed this run's assignment.",
    )


def overspend(evidence: Evidence) -> tuple[str, str]:
    usage, limits = evidence.sums.usage, evidence.limits
    if over := int(over_limits(usage[:, :2], limits).sum()):
        return "failed", (
            f"The log puts {counted(over, 'buyer')} over a budget or a cap. Compare logged_spend "
            "with budget in buyer_spend, and check that the server throttles."
        )
    if over := int(over_limits(usage[:, 2:], limits[:, :1]).sum()):
        return "warning", (
            f"By the log's own cost column, {counted(over, 'buyer')} went over budget, though "
            "none did by the candidates' costs. Load costs that are upper bounds, or leave a "
            "margin in the budgets."
        )
    return "ok", "No buyer went over its budget."


def weights(evidence: Evidence) -> tuple[str, str]:
    rows, total, squares = evidence.sums.weights[:3, ARMS]
    effective, share = (
        divide(total**2, squares),
        evidence.heaviest / total.sum() if total.any() else 0.0,
    )
    found = _by_arm("has {} observations, worth {} of equal weight", rows, np.round(effective))
    found += f" The heaviest carries {percent(share)} of the weight."
    thin = (effective < np.maximum(_FEWEST_EFFECTIVE, rows / 10)) & (evidence.draws.stake[ARMS] > 0)
    if thin.any() or share > _MOST_ON_ONE:
        return (
            "warning",
            f"{found} A few observations decide the result: collect more traffic, or raise "
            "--floor.",
        )
    return "ok", found


def unreachable(evidence: Evidence) -> tuple[str, str]:
    draws = evidence.draws
    if not (count := int(draws.blind[ARMS].sum())):
        return "ok", "Every candidate on which the policies differ could be observed."
    share = float(divide(draws.blind_stake[ARMS].sum(), draws.stake[ARMS].sum()))
    return (
        "failed" if share > _MOST_UNREACHABLE else "warning",
        f"{percent(share)} of the utility at stake rests on {counted(count, 'candidate')} that "
        "could not be served: each costs more than its budget, has no probability, or is all but "
        "always throttled. assisted fills them in from its fit, and the other estimators miss "
        "them. Raise those budgets, or take the candidates out of both policies.",
    )


def predictions(evidence: Evidence) -> tuple[str, str]:
    if not evidence.compares_predictions:
        return "ok", "There are no predictions of utility to compare."
    predicted, seen = evidence.sums.weights[3:, ARMS]
    gap = np.abs(seen - predicted)
    found = _by_arm("yields {} against a predicted {}", seen, predicted)
    if (
        (gap > _MOST_OFF * np.abs(predicted)) & (gap**2 > 11 * evidence.sums.miss_squares[ARMS])
    ).any():
        return (
            "warning",
            f"{found} That costs precision, not validity. Refit mean and sd, or raise --rho, next "
            "time.",
        )
    return "ok", found


def run_checks(evidence: Evidence) -> tuple[Check, ...]:
    checks = (
        sample_ratio,
        missing_rows,
        unknown_rows,
        misdelivered_rows,
        overspend,
        weights,
        unreachable,
        predictions,
    )
    return tuple(Check(check.__name__, *check(evidence)) for check in checks)


def stored_checks(catalog: Catalog, log: StoredLog) -> tuple[Check, ...]:
    return tuple(catalog.records(Check, "log/checks", log=log.log_key))
