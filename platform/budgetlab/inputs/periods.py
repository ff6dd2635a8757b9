"""Cut time into budget periods. A moment is a whole number of microseconds since 1970, in UTC."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import accumulate

import numpy as np
import pyarrow as pa

from budgetlab.errors import BudgetlabError, require_choice
from budgetlab.inputs.reading.times import time_zone
from budgetlab.market import Ints
from budgetlab.names import BUDGET_PERIODS
from budgetlab.store.records.market import Period

_EPOCH, _TICK = datetime(1970, 1, 1), timedelta(microseconds=1)
_USUAL_DAYS = {"hour": 1 / 24, "day": 1, "week": 7, "month": 365.2425 / 12}


def moments(times: pa.ChunkedArray | list[datetime | None]) -> Ints:
    column = pa.array(times, pa.timestamp("us")) if isinstance(times, list) else times
    return np.asarray(column.cast(pa.int64()).to_numpy(), np.int64)


@dataclass(frozen=True)
class Span:
    """One period of the calendar, and how many items arrive in it."""

    name: str
    starts_at: datetime  # in UTC, as is the end
    ends_at: datetime
    items: int = 0


@dataclass(frozen=True)
class Calendar:
    unit: str
    timezone: str

    def __post_init__(self) -> None:
        require_choice("budget period", self.unit, BUDGET_PERIODS)

    def _bounds(self, time: datetime, zone: tzinfo) -> tuple[datetime, datetime]:
        local = time.astimezone(zone)
        if self.unit == "hour":  # By elapsed time, since the clock may show an hour twice.
            start = time - timedelta(0, 60 * local.minute + local.second, local.microsecond)
            return start, start + timedelta(hours=1)
        back = {"day": 0, "week": local.weekday(), "month": local.day - 1}[self.unit]
        start = datetime(local.year, local.month, local.day, tzinfo=zone) - timedelta(back)
        if self.unit == "month":
            return start, (start + timedelta(31)).replace(day=1)
        return start, start + timedelta(_USUAL_DAYS[self.unit])

    def around(self, moment: int) -> Span:
        zone = time_zone(self.timezone)
        try:
            bounds = self._bounds((_EPOCH + moment * _TICK).replace(tzinfo=UTC), zone)
            start, end = (bound.astimezone(UTC) for bound in bounds)
        except OverflowError:
            raise BudgetlabError(
                f"The time {np.datetime64(moment, 'us')} is outside the calendar.\nCorrect it."
            ) from None
        local = start.astimezone(zone)
        if self.unit != "hour":
            name = local.date().isoformat()
        else:
            name = local.isoformat(" ").removesuffix("+00:00" if self.timezone == "UTC" else "")
        return Span(name, start.replace(tzinfo=None), end.replace(tzinfo=None))

    def spans(self, arrival: Ints) -> Iterator[Span]:
        """The periods in which any of these ascending moments lie."""
        first = 0
        while first < len(arrival):
            span = self.around(int(arrival[first]))
            end = max(first + 1, int(np.searchsorted(arrival, (span.ends_at - _EPOCH) // _TICK)))
            yield replace(span, items=end - first)
            first = end

    def skipped(self, starts: Ints, ends: Ints) -> Ints:
        """How many periods lie between each of these and the one before it."""
        gaps = np.append(0, starts[1:] - ends[:-1]) / (timedelta(_USUAL_DAYS[self.unit]) / _TICK)
        return np.asarray(np.rint(gaps), np.int64)


def periods_of(spans: Iterable[Span], market_key: int) -> tuple[Period, ...]:
    """Number the periods that hold items. Several parts may have items in the same one."""
    counts: dict[Span, int] = {}
    for span in sorted(spans, key=lambda span: span.starts_at):
        period = replace(span, items=0)
        counts[period] = counts.get(period, 0) + span.items
    return tuple(
        Period(
            market_key=market_key,
            period=number,
            name=span.name,
            end_item=end,
            finished=True,
            starts_at=span.starts_at,
            ends_at=span.ends_at,
        )
        for number, (span, end) in enumerate(zip(counts, accumulate(counts.values()), strict=True))
    )


def period_bounds(periods: Iterable[Period]) -> tuple[Ints, Ints]:
    """The moments at which periods of the calendar start and end."""
    starts, ends = zip(*((period.starts_at, period.ends_at) for period in periods), strict=True)
    return moments([*starts]), moments([*ends])
