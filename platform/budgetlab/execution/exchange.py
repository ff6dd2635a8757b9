"""Throttling and propensities need all of a buyer's candidates together; parts are split by item.

Each part sends every candidate to its buyer's bucket, each bucket is solved, and the answers go
back. There are as many buckets as parts, so with one part nothing is moved or copied.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NotRequired, TypedDict

import numpy as np

from budgetlab.allocation.propensity import Propensities, propensities
from budgetlab.allocation.throttle import fitting, throttle
from budgetlab.execution.work import Work
from budgetlab.market import Flags, Floats, Indices, Ints
from budgetlab.store.parts import Arrays, Part


class Drawn(TypedDict):
    """What a part knows of its candidates. A plan has only x."""

    x: Floats
    drawn: NotRequired[Flags]
    order: NotRequired[Floats]  # under the random throttle
    p: NotRequired[Floats]  # of buyers that were solved before, and NaN for the others


Draw = Callable[[Part], Drawn]


@dataclass(frozen=True)
class Answers:
    """For a part's candidates."""

    x: Floats
    p: Floats
    drawn: Flags | None = None
    fits: Flags | None = None  # kept if drawn


def _joined(pieces: list[Arrays]) -> Arrays:
    if len(pieces) == 1:
        return pieces[0]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _by_bucket(buyer: Indices, buckets: int) -> Sequence[Ints | slice]:
    """Each bucket's candidates, in arrival order."""
    if buckets == 1:
        return [slice(None)]
    bucket = (buyer % buckets).astype(np.min_scalar_type(buckets))  # Short keys sort by radix.
    order = np.argsort(bucket, kind="stable")
    return np.split(order, np.cumsum(np.bincount(bucket, minlength=buckets))[:-1])


def _send(draw: Draw, part: Part) -> None:
    market, buckets = part.market(), part.count
    columns = {name: np.asarray(column) for name, column in draw(part).items()}
    columns |= {"buyer": market.buyer, "cost": market.cost, "difference": market.difference}
    for bucket, rows in enumerate(_by_bucket(market.buyer, buckets)):
        part.stash(
            f"sent-{part.number}/{bucket}", {name: column[rows] for name, column in columns.items()}
        )


def _fits(rule: str, sent: Arrays, limits: Floats) -> Flags:
    buyer, cost, drawn = sent["buyer"], sent["cost"], sent["drawn"]
    if rule != "random":
        return fitting(rule, buyer, cost, drawn, limits)
    fits, rows = np.ones(len(drawn), bool), np.flatnonzero(drawn)
    fits[rows] = throttle(rule, buyer[rows], cost[rows], limits, sent["order"][rows])
    return fits


def _propensities(rule: str, sent: Arrays, limits: Floats) -> Propensities:
    solve = partial(propensities, rule, sent["buyer"], sent["cost"])
    if "p" not in sent:
        return solve(sent["x"], sent["difference"], limits)
    due = np.isnan(sent["p"])
    found = solve(sent["x"] * due, sent["difference"], limits)
    return Propensities(np.where(due, found.propensity, sent["p"]), found.covariance)


def _solve_bucket(rule: str, part: Part) -> Floats:
    limits, buckets = part.limits, part.count
    received = [part.fetch(f"sent-{source}/{part.number}", last=True) for source in range(buckets)]
    cuts, sent = np.cumsum([0, *(len(piece["x"]) for piece in received)]), _joined(received)
    found = _propensities(rule, sent, limits)
    solved = {"x": sent["x"], "p": found.propensity}
    if "drawn" in sent:
        solved |= {"drawn": sent["drawn"], "fits": _fits(rule, sent, limits)}
    for source in range(buckets):
        rows = slice(cuts[source], cuts[source + 1])
        part.stash(
            f"solved-{part.number}/{source}",
            {name: column[rows] for name, column in solved.items()},
        )
    return found.covariance


def solve_by_buyer(work: Work, draw: Draw, rule: str) -> Floats:
    """(buyers, 2, 2): what throttling adds to the variance. `answers` then has the rest."""
    work.total(partial(_send, draw), "Drawing")
    return work.total(partial(_solve_bucket, rule), "Throttling")


def answers(part: Part) -> Answers:
    pieces = [part.fetch(f"solved-{k}/{part.number}", last=True) for k in range(part.count)]
    if part.count == 1:
        return Answers(**pieces[0])
    (buyer,) = part.columns("buyer_key")
    solved = {name: np.empty(len(buyer), column.dtype) for name, column in pieces[0].items()}
    for rows, piece in zip(_by_bucket(buyer, part.count), pieces, strict=True):
        for name, column in piece.items():
            solved[name][rows] = column
    return Answers(**solved)
