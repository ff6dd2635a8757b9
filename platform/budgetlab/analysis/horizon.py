"""How much of a run can be judged: its whole budget periods, whose log has no gap."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from budgetlab.analysis.reach import Reach
from budgetlab.execution.work import Work
from budgetlab.formatting import counted, listing, quoted
from budgetlab.inference.sequence import looks_inside
from budgetlab.market import Floats
from budgetlab.results.decision import Progress
from budgetlab.store.catalog import Catalog
from budgetlab.store.parts import Part
from budgetlab.store.records.design import Run

_SLACK = 0.9  # of a limit; below it, no policy has to trade now against later
_AS_FORECAST = 0.9  # of its expected items; a period with this many raises no doubt
_SHORT = 0.75  # of its expected items, times the lower policy's spend over the higher's
_NEGLIGIBLE = 0.01  # of all spend


@dataclass(frozen=True)
class Horizon:
    ends: list[int]  # the items before each look; the last look is the present
    decisive: bool = True  # whether the last look may give a verdict
    periods: float = 1  # how many budget periods the items fill
    tuned_at: float = 0  # The sequence is tuned no earlier than at this many items.
    names: dict[int, str] = field(default_factory=dict)  # of the period that ends at each look
    progress: Progress | None = None

    @property
    def items(self) -> int:
        return self.ends[-1] if self.ends else 0


def inside_period(planned: int, items: int) -> Horizon:
    """After the first `items` of a period that should have `planned`."""
    ends = looks_inside(planned, items)
    return Horizon(ends, periods=min(items / planned, 1), tuned_at=planned / 10)


@dataclass(frozen=True)
class _Period:
    number: int | None
    name: str | None
    start: int
    end: int
    planned: int | None  # the items that it will have
    open: bool


def _periods(catalog: Catalog, run: Run, so_far: bool) -> list[_Period]:
    """Those with items. Without budget periods the whole experiment is one."""
    if not catalog.periods:
        design, items = catalog.design_of(run), catalog.market.items
        live = design is not None and run.source == "live"
        planned = (design.expected_items if design and live else None) or items
        if so_far and items > planned:  # It passed its forecast, and may be growing still.
            return [_Period(None, None, 0, items, None, True)]
        return [_Period(None, None, 0, items, planned, items < planned)]
    starts = [0, *(each.end_item for each in catalog.periods)]
    return [
        _Period(p.period, p.name, start, end, end - start if p.finished else None, not p.finished)
        for p, start in zip(catalog.periods, starts, strict=False)
        if (end := p.end_item) > start
    ]


def _policy_use(start: int, end: int, buyers: int, part: Part) -> Floats:
    """(buyers, 2, 2): for control and for treatment, the spend and the count of these items."""
    table = part.table(
        "decision/policy_use", start=start - part.first_item, end=end - part.first_item
    )
    use = np.zeros((buyers, 2, 2))
    for side, policy in enumerate(("control", "treatment")):
        for limit, name in enumerate(("spend", "items")):
            use[table["buyer_key"].to_numpy(), side, limit] = table[f"{policy}_{name}"].to_numpy()
    return use


def _use(work: Work, start: int, end: int) -> Floats:
    return work.total(partial(_policy_use, start, end, len(work.limits)))


def _spend(work: Work, start: int, end: int) -> list[float]:
    """Control's and treatment's, on these items."""
    return [float(each) for each in _use(work, start, end)[:, :, 0].sum(axis=0)]


def cut_short(work: Work, run: Run, items: int) -> list[str]:
    """A warning of periods among the first `items` that may have ended before their traffic.

    The further one policy's spend trails the other's, the smaller a shortfall raises the doubt.
    """
    forecasts = {each.period: each.expected_items for each in work.catalog.periods}
    short, at_stake = [], 0.0
    for each in _periods(work.catalog, run, so_far=False):
        had = each.end - each.start
        expected = (run.expected_items if each.number is None else forecasts[each.number]) or 0
        if each.open or each.end > items or had >= _AS_FORECAST * expected:
            continue
        lower, higher = sorted(_spend(work, each.start, each.end))
        if had / expected * (lower / higher if higher else 1) < _SHORT:
            short.append(f"{quoted(each.name or run.run)} ({had:,} of {expected:,})")
            at_stake += higher
    if not short or at_stake < _NEGLIGIBLE * max(_spend(work, 0, items)):
        return []
    return [
        f"{counted(len(short), 'period')} ended with fewer items than expected: "
        f"{listing(short)}. Each counts as whole. If one was cut short, it wrongs a policy that "
        "saves its budget for late items: do not act on a verdict that rests on it."
    ]


def _is_slack(work: Work) -> bool:
    fullest = _use(work, 0, work.catalog.market.items).max(axis=1)
    return bool((fullest <= _SLACK * work.limits).all())


def _progress(work: Work, period: _Period, logged: int) -> Progress:
    end = min(logged, period.end)
    control, treatment = _spend(work, period.start, end)
    budgets = work.buyers["budget"].to_numpy()
    if period.number is not None:
        budgets = budgets[work.buyers["period"].to_numpy() == period.number]
    budget = float(budgets.sum()) if np.isfinite(budgets).all() else None
    return Progress(
        period.name, period.open, end - period.start, period.planned, control, treatment, budget
    )


def horizon_of(work: Work, run: Run, reach: Reach, so_far: bool) -> Horizon:
    periods = _periods(work.catalog, run, so_far)
    whole = [each for each in periods if not each.open and reach.covers(each.start, each.end)]
    logged = max(reach.items, whole[-1].end if whole else 0)
    progress = _progress(work, periods[len(whole)], logged) if len(whole) < len(periods) else None
    if whole and work.catalog.periods:
        names = {period.end: period.name or "" for period in whole}
        return Horizon([*names], periods=len(whole), names=names, progress=progress)
    first = periods[0]
    planned, items = first.planned or first.end, min(logged, first.end)
    known_in_advance = run.source != "live" and not work.catalog.periods
    decisive = bool(whole) or (items > 0 and known_in_advance and _is_slack(work))
    return replace(inside_period(planned, items), decisive=decisive, progress=progress)
