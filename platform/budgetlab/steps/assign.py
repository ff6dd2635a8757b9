"""Draw a run from a design, throttle it, and export who receives each item."""

import secrets
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from budgetlab.allocation.draw import draw
from budgetlab.assembling import assemble
from budgetlab.design.problem import default_throttle
from budgetlab.errors import BudgetlabError, require_choice, require_seed
from budgetlab.execution.exchange import Draw, Drawn
from budgetlab.execution.work import Work, working
from budgetlab.files import PathLike, replacing
from budgetlab.formatting import percent, quoted
from budgetlab.inference.balance import MOST_UNREACHABLE, DrawSums
from budgetlab.market import ROUNDING, Flags, Floats, Indices, Use, over_limits
from budgetlab.names import THROTTLES
from budgetlab.recording.designs import count_buyers
from budgetlab.recording.runs import keep_run
from budgetlab.results.design import Assigned
from budgetlab.store.outputs import output_path, write_file
from budgetlab.store.parts import Part, writable
from budgetlab.store.queries import Query
from budgetlab.store.records.design import Run
from budgetlab.store.target import Target


@dataclass(frozen=True)
class _HashedDraw:
    """Hashing is the dearest part of a draw, so only items that may be dropped get an order."""

    prefix: str
    design_key: int

    def _uniforms(self, part: Part, suffix: str, items: Indices | None = None) -> Floats:
        chosen = "true" if items is None else "item_key IN (FROM wanted)"
        wanted = {} if items is None else {"wanted": pa.table({"item_key": items})}
        query = Query("run/uniforms", slots={"chosen": chosen})
        return writable(part.ordered(query, prefix=self.prefix, suffix=suffix, **wanted)["uniform"])

    def unordered(self, part: Part) -> Drawn:
        x, uniforms = part.probability(self.design_key), self._uniforms(part, "")
        return {"x": x, "drawn": draw(part.market().item_start, x, uniforms)}

    def usage(self, part: Part) -> Floats:
        """What the draw would use without a throttle. It is kept for `ordered`."""
        found = self.unordered(part)
        part.stash(f"drawn-{part.number}", {"x": found["x"], "drawn": found["drawn"]})
        return part.market().usage(found["drawn"].astype(np.float64))

    def ordered(self, at_risk: Flags, part: Part) -> Drawn:
        market, found = part.market(), part.fetch(f"drawn-{part.number}", last=True)
        rows, order = found["drawn"] & at_risk[market.buyer], np.zeros(market.candidates)
        order[rows] = self._uniforms(part, ":order", market.item[rows])
        return {"x": found["x"], "drawn": found["drawn"], "order": order}

    def under(self, work: Work, rule: str | None) -> Draw:
        if rule != "random":
            return self.unordered
        usage = work.total(self.usage, "Drawing")
        return partial(self.ordered, over_limits(usage, work.limits * (1 - ROUNDING)))


def _served(buyer_ids: pa.ChunkedArray, run_key: int, part: Part) -> pa.Table:
    rows = part.served(run_key)
    columns = {
        "item_id": part.item_ids().take(rows["item_key"]),
        "buyer_id": buyer_ids.take(rows["buyer_key"]),
    }
    if part.has_two_prices:
        columns["cost"] = part.market().cost[rows["position"].to_numpy()]
    return pa.table(columns)


@dataclass(frozen=True, kw_only=True)
class AssignOptions:
    design: str | None
    run: str | None
    seed: int | None
    throttle: str | None
    out: PathLike | None

    def __post_init__(self) -> None:
        require_choice("throttle", self.throttle or "random", THROTTLES)
        require_seed(0 if self.seed is None else self.seed)


def _earlier(work: Work, asked: AssignOptions) -> Run | None:
    """A run that exists is a record. Asking for it again only writes its file again."""
    run = next((run for run in work.catalog.runs if run.run == asked.run), None)
    if run is None:
        return None
    pairs = ((asked.design, run.design), (asked.seed, run.seed), (asked.throttle, run.throttle))
    if asked.out is None or run.design is None or any(a not in (None, b) for a, b in pairs):
        raise BudgetlabError(
            f"The run {quoted(run.run)} exists, and its draw cannot change. Nothing was stored.\n"
            "Name a new --run. To write an assigned run's file again, give only --run and --out."
        )
    return run


def _new_run(work: Work, options: AssignOptions) -> tuple[Run, pa.Table]:
    design = work.catalog.design(options.design)
    run = replace(
        work.catalog.new_run(options.run, "assign"),
        throttle=options.throttle or default_throttle(design.method),
        seed=secrets.randbits(31) if options.seed is None else int(options.seed),
    )
    work, hashed = (
        work.under(design),
        _HashedDraw(f"{work.catalog.name}:{run.seed}:", design.design_key),
    )
    return keep_run(work, run, design, hashed.under(work, run.throttle))


def _warnings(run: Run) -> Iterator[str]:
    """What would spoil the verdict, and is known before any money is spent."""
    share = DrawSums.unflattened(run.draw_sums).blind_share
    if share > MOST_UNREACHABLE:
        yield (
            f"This run will get no verdict: {percent(share)} of what is at stake rests on "
            "candidates that cost more than their budget, have no probability, or are all but "
            "always throttled. Before serving it, raise those budgets or try another design."
        )


def assign(target: Target, options: AssignOptions) -> Assigned:
    with working(target) as work, ExitStack() as stack:
        out = None if options.out is None else output_path(target.database, Path(options.out))
        run = _earlier(work, options)
        draft = stack.enter_context(replacing(out)) if out else None
        if run:
            buyers = work.catalog.table("run/buyers", run=run.run_key)
        else:
            run, buyers = _new_run(work, options)
        if out and draft:
            served = partial(_served, work.buyers["buyer_id"], run.run_key)
            write_file(draft, out.name, work.under(work.catalog.design_of(run)).map(served))
        if work.changes.steps:
            work.commit()
    usage = np.column_stack([buyers[name].to_numpy() for name in ("spend", "served")])
    return assemble(
        Assigned,
        run,
        throttled=int(buyers["throttled"].to_numpy().sum()),
        spend=float(Use.of(usage).spend.sum()),
        budget=float(Use.of(work.limits).spend.sum()),
        overspent_buyers=count_buyers(work, over_limits(usage, work.limits)),
        out=out,
        has_two_prices=work.catalog.market.has_two_prices,
        warnings=tuple(_warnings(run)),
    )
