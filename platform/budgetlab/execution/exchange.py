"""Throttling and propensities need all of a buyer's candidates together; parts are split by item.

Each part sends every candidate to its buyer's bucket, each bucket is solved, and the answers go
back. There are as many buckets as parts, so with one part nothing is moved or copied.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from budgetlab.allocation.propensity import propensities
from budgetlab.allocation.throttle import fitting, throttle
from budgetlab.execution.work import Work
from budgetlab.market import Floats
from budgetlab.store.parts import Arrays, Part

# What a part knows of its candidates: x, and for a run also `drawn`, and `order` if it is shuffled.
Draw = Callable[[Part], Arrays]


def _send(draw: Draw, part: Part) -> None:
    market, buckets = part.market(), part.count
    columns: Arrays = draw(part) | {
        "buyer": market.buyer,
        "cost": market.cost,
        "difference": market.difference,
    }
    for bucket in range(buckets):
        rows = market.buyer % buckets == bucket if buckets > 1 else slice(None)
        part.stash(
            f"sent-{part.number}-{bucket}", {name: column[rows] for name, column in columns.items()}
        )


def _solve_bucket(rule: str, part: Part) -> Floats:
    limits, buckets = part.limits, part.count
    received = [part.fetch(f"sent-{source}-{part.number}", last=True) for source in range(buckets)]
    cuts = np.cumsum([0, *(len(piece["buyer"]) for piece in received)])
    whole = (
        received[0]
        if buckets == 1
        else {name: np.concatenate([p[name] for p in received]) for name in received[0]}
    )
    buyer, cost, x = whole["buyer"], whole["cost"], whole["x"]
    chances = propensities(rule, buyer, cost, x, whole["difference"], limits)
    answers = {"x": x, "p": chances.propensity}
    if "drawn" in whole:
        drawn = answers["drawn"] = whole["drawn"]
        if rule == "random":
            fits = answers["fits"] = np.ones(len(x), bool)
            fits[drawn] = throttle(rule, buyer[drawn], cost[drawn], limits, whole["order"][drawn])
        else:
            answers["fits"] = fitting(rule, buyer, cost, drawn, limits)
    for source in range(buckets):
        rows = slice(cuts[source], cuts[source + 1])
        part.stash(
            f"solved-{source}-{part.number}",
            {name: column[rows] for name, column in answers.items()},
        )
    return chances.covariance


def solve_by_buyer(work: Work, draw: Draw, rule: str) -> Floats:
    """(buyers, 2, 2): what throttling adds to the variance. `answers` then has the rest."""
    work.total(partial(_send, draw), "Drawing")
    return work.total(partial(_solve_bucket, rule), "Throttling")


def answers(part: Part) -> Arrays:
    """x and p for a part's candidates; for a run also `drawn`, and `fits`: kept if drawn."""
    buckets = part.count
    pieces = [part.fetch(f"solved-{part.number}-{bucket}", last=True) for bucket in range(buckets)]
    if buckets == 1:
        return pieces[0]
    places = np.argsort(np.argsort(part.market().buyer % buckets, kind="stable"))
    return {name: np.concatenate([piece[name] for piece in pieces])[places] for name in pieces[0]}
