"""The health checks of a run. Each says what it found, and what to do if that is bad.

A check is `ok` only for what the data show, and `unchecked` where they cannot tell.
"""

import numpy as np

from budgetlab.analysis.evidence import (
    Evidence,
    Misses,
    Origin,
    coverage_of,
    misses_of,
    usage_of,
    weights_of,
)
from budgetlab.formatting import counted, number, p_clause, percent
from budgetlab.inference.balance import (
    LEVEL,
    MOST_UNREACHABLE,
    DrawSums,
    WeightSums,
    draw_sums,
    drawn_p_value,
    logged_p_value,
    weights_p_value,
)
from budgetlab.inference.moments import GAINED, LOST, divide
from budgetlab.market import Flags, Floats, Market, over_limits, spend_limit
from budgetlab.results.log import Check
from budgetlab.store.catalog import Catalog
from budgetlab.store.records.design import Run
from budgetlab.store.records.log import StoredLog

Finding = tuple[str, str]  # a status and its detail

ARMS = [GAINED, LOST]
_ARM_NAMES = ("treatment", "control")
# A check fails, instead of warning, above these shares.
_MOST_OF_A_FEED, _MOST_MISDELIVERED = 0.01, 0.001
_FEWEST_EFFECTIVE, _MOST_ON_ONE, _MOST_OFF = 30, 0.1, 0.25
_TUNABLE = ("optimal", "paced")  # the designs that have a floor and a rho
_GIVE_IMPRESSIONS = (
    "To check it, ingest a feed with a row for each served item, and the sparse ones with --events."
)
_DRAW_HERE = "To have it checked, draw the run with `budgetlab assign` or `budgetlab stream`."


def _by_arm(words: str, *figures: Floats) -> str:
    """`words` for each arm: the candidates that treatment favours, and those that control does."""
    arms = (
        f"{name} {words.format(*(number(each[arm]) for each in figures))}"
        for arm, name in zip(ARMS, _ARM_NAMES, strict=True)
    )
    return f"Where the policies differ, {'; '.join(arms)}."


def _unexplained(found: str, chance: float, remedy: str) -> Finding:
    return "failed", f"{found} Chance does not explain that ({p_clause(chance)}). {remedy}"


def _weighted_ratio(evidence: Evidence, sums: WeightSums) -> Finding:
    seen, due = sums.weight.sum(axis=1), sums.mass.sum(axis=1)
    found = _by_arm("has rows that stand for {} items, of {}", seen, due)
    chance = weights_p_value(sums, max(evidence.weights.heaviest), evidence.limits)
    if chance < LEVEL:
        remedy = "Rows are missing or repeated, or the propensities are not those after throttling."
        return _unexplained(found, chance, remedy)
    if ((seen == 0) & (due > 0)).any():
        return "warning", f"{found} An arm has no rows: check the log, or collect more traffic."
    if evidence.unlogged:
        return "unchecked", (
            f"{found} Chance explains that, but would also hide a small loss from one arm. "
            f"{_DRAW_HERE}"
        )
    return "ok", found


def sample_ratio(evidence: Evidence) -> Finding:
    if evidence.outside is not None:
        return _weighted_ratio(evidence, evidence.outside)
    draws, rows, sparse = evidence.draws, evidence.coverage, evidence.origin.missing_zero
    counts = (draws.drawn, np.round(draws.expected), rows.logged, rows.served)
    found = _by_arm("drew {} ({} expected) and logged {} of {} served", *counts)
    if (chance := 2 * drawn_p_value(draws)) < LEVEL:
        return _unexplained(found, chance, "The draws do not follow their own probabilities.")
    # In a sparse log the arms may differ in their rows by any amount, and be complete.
    if not sparse and (chance := 2 * logged_p_value(rows.served_so_far, rows.logged)) < LEVEL:
        remedy = "One arm has lost rows. Ingest them; if they truly had no utility, log them as 0."
        return _unexplained(found, chance, remedy)
    empty = (rows.logged == 0) & (draws.expected > 0)
    if empty[ARMS].any() and (rows.logged.any() or not evidence.missing):
        return "warning", f"{found} An arm has no rows: check the log, or collect more traffic."
    if not evidence.missing:
        return "ok", found
    if sparse:
        return "unchecked", (
            f"{found} With --missing zero, rows that an arm lost look like items on which nothing "
            f"happened. {_GIVE_IMPRESSIONS}"
        )
    return "unchecked", f"{found} The arms can be compared once every served item has a row."


def missing_rows(evidence: Evidence) -> Finding:
    items = counted(evidence.missing, "served item")
    has_events = any(feed.events for feed in evidence.feeds)
    if evidence.outside is not None:
        if evidence.missing:
            return "failed", (
                f"No impression row for {items} with an event. Ingest the rest of the impression "
                "feed, with its propensities."
            )
        if evidence.unlogged:
            return "unchecked", (
                f"No row for {counted(evidence.unlogged, 'item')}, and a log from elsewhere does "
                "not say whether they went unserved or their rows were lost. Compare its rows "
                f"with the server's own count. {_DRAW_HERE}"
            )
        return "ok", "Every item of the market has a row."
    if not evidence.missing:
        events = " An event that its feed lost would not show." if has_events else ""
        return "ok", f"Every served item has a row.{events}"
    if evidence.origin.missing_zero:
        return "unchecked", (
            f"No log row for {items}; each counts as 0, as asked. That is right only if the log "
            f"leaves out nothing but zeros. {_GIVE_IMPRESSIONS}"
        )
    if has_events:
        return "failed", (
            f"No impression row for {items}. Ingest the feed that has a row for each served item, "
            "without --events; if it leaves out only zeros, give it --missing zero. If there is no "
            "such feed, give that to the events."
        )
    return "failed", (
        f"No log row for {items}. Ingest the rest of the log, or, if no row means no utility, "
        "ingest with --missing zero."
    )


def unknown_rows(evidence: Evidence) -> Finding:
    if not (count := sum(feed.unknown for feed in evidence.feeds)):
        return "ok", "Every row is for an item of this market."
    # Otherwise, rows whose ids were mangled show as missing.
    hidden = evidence.origin.missing_zero or evidence.outside is not None
    lost = any(
        (hidden or feed.events) and feed.unknown > _MOST_OF_A_FEED * feed.rows
        for feed in evidence.feeds
    )
    behind = (
        " If they are newer than the loaded decisions, they count once `budgetlab load "
        "--decisions` has caught up."
        if evidence.origin.source == "live"
        else ""
    )
    return (
        "failed" if lost else "warning",
        f"Left out {counted(count, 'row')} for items that are not in this market.{behind} Find "
        "them in log_rows with status unknown_item, and check that ids kept their spelling, such "
        "as leading zeros.",
    )


def misdelivered_rows(evidence: Evidence) -> Finding:
    feeds, elsewhere = evidence.feeds, evidence.outside is not None
    if not (count := sum(feed.misdelivered for feed in feeds)):
        due = "a candidate of" if elsewhere else "the buyer that was due"
        return "ok", f"Every row is for {due} its item."
    many = count > _MOST_MISDELIVERED * sum(feed.rows for feed in feeds) or any(
        feed.misdelivered > _MOST_OF_A_FEED * feed.rows for feed in feeds
    )
    why, remedy = (
        ("that is no candidate of the item, or did not get it", "the candidates are complete")
        if elsewhere
        else (
            "that was not due the item; an assigned buyer that did not get its item counts as 0",
            "the server followed this run's assignment",
        )
    )
    return (
        "failed" if many else "warning",
        f"Left out {counted(count, 'row')} for a buyer {why}. Find them in log_rows with status "
        f"misdelivered, and check that {remedy}.",
    )


def overspend(evidence: Evidence) -> Finding:
    usage, limits = evidence.usage, evidence.limits
    if over := int(over_limits(np.column_stack([usage.spend, usage.served]), limits).sum()):
        return "failed", (
            f"The log passes {counted(over, 'budget')} or cap{'s' * (over > 1)}. Compare "
            "logged_spend with budget in buyer_spend, and check that the server throttles."
        )
    own = usage.own_cost
    if own is not None and (over := int((own > spend_limit(limits[:, 0])).sum())):
        return "warning", (
            f"By the log's own cost column, spend passed {counted(over, 'budget')}, though none "
            "by the candidates' costs: see logged_cost in buyer_spend. Load costs that are upper "
            "bounds, or leave a margin in the budgets."
        )
    # In a run drawn here, the throttle vouches for the candidates' costs of items without a row.
    if evidence.unlogged or (own is not None and evidence.missing):
        return "unchecked", (
            "By the rows that the log has, no buyer went over its budget, but rows may be missing. "
            "Compare buyer_spend with the billed spend."
        )
    if any(feed.misdelivered for feed in evidence.feeds) and np.isfinite(limits).any():
        return "unchecked", (
            "No buyer went over its budget with the items that it was due, but the misdelivered "
            "ones are not counted. Compare buyer_spend with the billed spend."
        )
    return "ok", "No buyer went over its budget."


def weights(evidence: Evidence) -> Finding:
    sums = evidence.weights
    rows, total = sums.rows[ARMS], sums.total[ARMS]
    effective = divide(total**2, sums.squares[ARMS])
    share = max(sums.heaviest) / total.sum() if total.any() else 0.0
    found = _by_arm("has {} observations, worth {} of equal weight", rows, np.round(effective))
    found += f" The heaviest carries {percent(share)} of the weight."
    thin = (effective < np.maximum(_FEWEST_EFFECTIVE, rows / 10)) & (evidence.draws.stake[ARMS] > 0)
    if not thin.any() and share <= _MOST_ON_ONE:
        return "ok", found
    if evidence.missing and not evidence.origin.missing_zero:
        remedy = "ingest the rest of the log"
    elif evidence.origin.method in _TUNABLE:
        remedy = "collect more traffic, or raise the design's --floor"
    else:
        remedy = "collect more traffic, or give each policy a larger chance on every item"
    return "warning", f"{found} A few observations decide the result: {remedy}."


def unreachable(evidence: Evidence) -> Finding:
    draws = evidence.draws
    if not (count := int(draws.blind[ARMS].sum())):
        if evidence.outside is None:
            return "ok", "Every candidate on which the policies differ could be observed."
        return "unchecked", (
            "A log from elsewhere has no propensity for a candidate that was not served. Check "
            f"that both policies' candidates had a chance on every item. {_DRAW_HERE}"
        )
    share = draws.blind_share
    stake = "utility at stake" if evidence.has_mean else "stake, weighed by cost,"
    cause, remedy = (
        ("has no probability, or is all but always throttled", "Raise those budgets")
        if evidence.outside is None
        else ("or its item was certain to go to another buyer", "Give them a chance next time")
    )
    return (
        "failed" if share > MOST_UNREACHABLE else "warning",
        f"{percent(share)} of the {stake} rests on {counted(count, 'candidate')} that could not be "
        f"served: each costs more than its budget, {cause}. assisted fills them in from its fit, "
        f"and the other estimators miss them. {remedy}, or take them out of both policies.",
    )


def judge_predictions(misses: Misses | None, has_mean: bool, origin: Origin) -> Finding:
    if not has_mean:
        return "unchecked", "There are no predictions to compare. Load the candidates with a mean."
    if misses is None or np.isnan(misses.seen).any():
        return "unchecked", (
            "The log has no complete utility to compare. Say what mean predicts with `budgetlab "
            "estimate --utility`."
        )
    predicted, seen = misses.predicted[ARMS], misses.seen[ARMS]
    if not (predicted.any() or seen.any()):
        return "unchecked", "Where the policies differ, no row has a utility or a prediction yet."
    gap = np.abs(seen - predicted)
    found = _by_arm("yields {} against a predicted {}", seen, predicted)
    if ((gap > _MOST_OFF * np.abs(predicted)) & (gap**2 > 11 * misses.squares[ARMS])).any():
        remedy = "mean and sd, or raise --rho," if origin.method in _TUNABLE else "mean"
        return "warning", f"{found} That costs precision, not validity. Refit {remedy} next time."
    return "ok", found


def predictions(evidence: Evidence) -> Finding:
    return judge_predictions(evidence.misses, evidence.has_mean, evidence.origin)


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


def checks_of(
    market: Market, x: Floats, p: Floats, drawn: Flags, served: Flags, utility: Floats
) -> tuple[Check, ...]:
    """The checks of an assigned run whose log is whole. Each array has a value per candidate."""
    rows = np.flatnonzero(served)
    shares = (market.control[rows], market.treatment[rows], p[rows])
    return run_checks(
        Evidence(
            origin=Origin(),
            limits=market.limits,
            draws=DrawSums(*draw_sums(market, x, p, drawn)),
            coverage=coverage_of(market, rows, served[rows]),
            weights=weights_of(*shares),
            usage=usage_of(market, rows),
            has_mean=market.has_mean,
            misses=misses_of(*shares, market.mean[rows], utility[rows]),
        )
    )


def origin_of(catalog: Catalog, run: Run, missing_zero: bool) -> Origin:
    design = catalog.design_of(run)
    return Origin(run.source, design.method if design else None, missing_zero)


def stored_checks(catalog: Catalog, log: StoredLog) -> tuple[Check, ...]:
    return tuple(catalog.records(Check, "log/checks", log=log.log_key))
