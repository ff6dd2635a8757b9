"""Derive a run's observations, and the evidence for its checks, from all of its rows.

Rows stay with the part that has their item, overlaps included. So the result depends on which files
the run has, and not on the commands that brought them.
"""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from budgetlab.analysis.checks import origin_of
from budgetlab.analysis.evidence import Evidence, Strays
from budgetlab.analysis.observing.feeds import Clash, ClashError, Feeds, Place
from budgetlab.analysis.observing.matching import MISDELIVERED, OVERLAP, UNKNOWN, Buyers
from budgetlab.analysis.observing.part import LogSums, Observing, Tally, observe_part
from budgetlab.errors import BudgetlabError
from budgetlab.execution.routing import Post, route
from budgetlab.execution.work import Work
from budgetlab.formatting import quoted
from budgetlab.inference.balance import DrawSums, WeightSums, draw_sums
from budgetlab.inputs.logs import ROWS
from budgetlab.market import Floats
from budgetlab.store.catalog import Catalog
from budgetlab.store.part_files import parts_folder
from budgetlab.store.parts import Part, writable
from budgetlab.store.records.design import Run


@dataclass(frozen=True)
class Arrivals:
    """The new files, whose rows have been sent."""

    post: Post
    senders: Sequence[str]
    locate: Callable[[Place], str]  # from a row to its file and line


@dataclass(frozen=True)
class Observed:
    metrics: list[str]
    sums: LogSums
    evidence: Evidence


def stored_feeds(catalog: Catalog, run: Run) -> Feeds | None:
    """None for a simulated run."""
    if run.simulated:
        return None
    files = catalog.log_files(run)
    return Feeds(tuple(files), len(files))


def _used_cost(part: Part) -> tuple[float, int]:
    return part.market().used_cost()


def _mean_cost(work: Work) -> float | None:
    if work.catalog.market.has_mean:
        return None
    cost, count = work.total(_used_cost)
    return cost / max(count, 1)


def _stakes(run: Run, mean_cost: float | None, part: Part) -> Floats:
    assert run.design_key is not None
    p = writable(part.ordered("log/propensities", run=run.run_key)["propensity"])
    x = part.probability(run.design_key)
    return draw_sums(part.market(), x, p, np.zeros(len(x), bool), mean_cost)


def _draws(work: Work, run: Run) -> DrawSums:
    """Without predictions, stakes need the whole market's mean cost, which stored ones may lack."""
    draws = DrawSums.unflattened(run.draw_sums)
    fresh = work.changes.queued("draws", run_key=run.run_key) is not None
    if fresh or work.catalog.market.has_mean or not draws.blind.any():
        return draws
    again = DrawSums(*work.total(partial(_stakes, run, _mean_cost(work))))
    return draws._replace(stake=again.stake, blind_stake=again.blind_stake)


def _strays(feeds: Feeds, tally: Tally) -> tuple[Strays, ...]:
    """Event files with the same metrics are one feed, and so are all the others."""
    names = [tuple(sorted(file.metrics)) if file.events else None for file in feeds.files]
    found = []
    for feed in dict.fromkeys(names):
        counts = tally.statuses[[name == feed for name in names]].sum(axis=0).tolist()
        rows = sum(counts) - counts[OVERLAP]
        found.append(Strays(feed is not None, rows, counts[UNKNOWN], counts[MISDELIVERED]))
    return tuple(found)


def _explained(clash: Clash, feeds: Feeds, arrivals: Arrivals | None, parts: int) -> BudgetlabError:
    """The first part that finds a clash ends the command, and it knows only its own."""
    earlier = {file.number: file.name for file in feeds.files[: feeds.first_new]}

    def where(place: Place) -> str:
        if arrivals is None or place.file in earlier:
            return f"{earlier[place.file]}, ingested earlier"
        return arrivals.locate(place)

    other = "" if clash.other is None else f" {where(clash.other)}"
    return BudgetlabError(
        f"{where(clash.place)}: item {quoted(clash.item_id)} {clash.problem}{other} "
        f"({'at least ' * (parts > 1)}{clash.extent}).\n{clash.remedy}"
    )


def _require_all_rows(feeds: Feeds, tally: Tally) -> None:
    for file, rows in zip(feeds.files, tally.statuses.sum(axis=1).tolist(), strict=True):
        if rows != file.row_count and not file.lacks_overlaps:
            raise BudgetlabError(
                f"{rows:,} of the {file.row_count:,} stored rows of {file.name} were found.\n"
                "Restore the folder of parts beside the database, or drop that file and ingest "
                "it again."
            )


def _job(
    work: Work, run: Run, feeds: Feeds | None, log_key: int | None, arrivals: Arrivals | None
) -> Observing:
    post, senders = (arrivals.post, [*arrivals.senders]) if arrivals else (Post.of(work), [])
    stored_key = run.log.log_key if run.log and feeds else None
    if feeds and run.log and run.log.from_first_release and work.in_parts:
        numbers = [file.number for file in feeds.files]  # It kept all rows in the database.
        post.send(
            "stored", work.catalog.table("log/rows", log=stored_key, files=numbers).cast(ROWS)
        )
        stored_key, senders = None, ["stored", *senders]
    # With two prices, what either policy would charge is known better than any log knows it.
    hidden = ["cost"] if work.catalog.market.has_two_prices else []
    return Observing(
        run_key=run.run_key,
        log_key=log_key,
        stored_key=stored_key,
        feeds=feeds,
        metrics=[name for name in feeds.columns if name not in hidden] if feeds else ["utility"],
        post=post,
        senders=route(work, post, senders),
        buyers=Buyers.of(work.buyers["buyer_id"]),
        from_elsewhere=run.from_elsewhere,
        mean_cost=_mean_cost(work) if run.from_elsewhere else None,
    )


def observe(
    work: Work, run: Run, feeds: Feeds | None, log_key: int | None, arrivals: Arrivals | None = None
) -> Observed:
    """Without `feeds`, the stored outcomes are observed. Without `log_key`, nothing is stored."""
    work = work.under(work.catalog.design_of(run))
    job = _job(work, run, feeds, log_key, arrivals)
    try:
        sums = work.total(partial(observe_part, job), "Matching the log")
    except ClashError as error:
        assert feeds is not None
        for matrix in parts_folder(work.catalog.database, work.catalog.key).glob(f"*-{log_key}"):
            shutil.rmtree(matrix, ignore_errors=True)  # Otherwise the next commit would.
        raise _explained(error.args[0], feeds, arrivals, len(work.parts)) from None
    if feeds and sums.tally:
        _require_all_rows(feeds, sums.tally)
    outside = sums.elsewhere
    evidence = Evidence(
        origin=origin_of(work.catalog, run, bool(feeds and feeds.missing_zero)),
        limits=work.limits,
        draws=DrawSums(*outside.draws) if outside else _draws(work, run),
        coverage=sums.coverage,
        weights=sums.weights,
        usage=sums.usage,
        has_mean=work.catalog.market.has_mean,
        misses=sums.misses,
        missing=outside.orphans if outside else sums.missing,
        unlogged=outside.unlogged if outside else 0,
        feeds=_strays(feeds, sums.tally) if feeds and sums.tally else (),
        outside=WeightSums(*outside.weights) if outside else None,
    )
    return Observed(job.metrics, sums, evidence)
