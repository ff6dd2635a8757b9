"""The paced design, live: one call for each item, and one for each period."""

import os
import secrets
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn, Self

from budgetlab.errors import BudgetlabError, require
from budgetlab.files import PathLike
from budgetlab.formatting import printable, quoted
from budgetlab.live.answer import Decision as Decision
from budgetlab.live.answer import answer
from budgetlab.live.items import as_id, checked_candidates
from budgetlab.live.journal import Journal, Reader
from budgetlab.live.memory import Answers, Memory
from budgetlab.live.period import OpenPeriod
from budgetlab.live.records import FIRST_PERIOD, Decided, Finish, Opening, parse_record, period_name
from budgetlab.live.settings import Budgets, Caps, Header, Prices, plain_fields


def _new_header(given: dict[str, Any]) -> Header:
    require(
        {"budgets", "expected_items"} <= given.keys(),
        "A new log needs the buyers' budgets and the expected number of items.",
    )
    return Header.of({"experiment": "default", "seed": secrets.randbits(31)} | given)


def _differing(given: dict[str, Any], logged: dict[str, Any]) -> str:
    """The first setting that is not as it was logged, with both of its values."""
    for name, new in given.items():
        if (old := logged[name]) != new:
            whose = ""
            if isinstance(new, dict):
                buyer = next(each for each in old | new if old.get(each) != new.get(each))
                whose, old, new = f" for {quoted(buyer)}", old.get(buyer), new.get(buyer)
            was, now = ("none" if each is None else printable(repr(each)) for each in (old, new))
            return f"{name}: {was}{whose}, not {now}"
    return ""


def _require_same_terms(opening: Opening, given: dict[str, Any]) -> None:
    if other := _differing(given, vars(opening.terms)):
        raise BudgetlabError(
            f"The period {quoted(opening.name)} was opened with other {other}. It cannot change.\n"
            "Give a new period a new name."
        )


class Allocator:
    """Decides each item as it arrives, within every budget, and logs it before answering.

    If `log` exists, the allocator resumes from it: the other arguments may then be left out, and
    must otherwise equal those it began with. `sync` makes each decision survive a power cut too.
    It is safe to share between threads, and belongs to the process that opened it.
    """

    def __init__(
        self,
        log: PathLike,
        budgets: Budgets | None = None,
        *,
        expected_items: int | None = None,
        max_items: Caps | None = None,
        experiment: str | None = None,
        seed: int | None = None,
        rho: float | None = None,
        floor: float | None = None,
        exposure: float | None = None,
        prices: Prices | None = None,
        sync: bool = False,
    ) -> None:
        given = plain_fields(budgets=budgets, expected_items=expected_items, max_items=max_items)
        given |= plain_fields(experiment=experiment, seed=seed, prices=prices)
        given |= plain_fields(rho=rho, floor=floor, exposure=exposure)
        path = Path(log)
        fresh = None if path.exists() else _new_header(given)
        self._process, self._lock = os.getpid(), threading.Lock()
        self._journal = Journal(path, sync)
        with self._or_close(), self._journal.reader() as reader:
            stored = reader.header()
            self._header = header = stored or fresh or _new_header(given)
            if other := _differing(given, vars(header) | vars(header.terms)):
                raise BudgetlabError(
                    f"{path} began with other {other}.\nLeave that out to resume it, or name a new "
                    "log. Budgets change when a period is opened."
                )
            self._resume(reader)
            self._journal.continue_at(reader.end)
            if stored is None:
                self._journal.append(header.line())

    def _resume(self, reader: Reader) -> None:
        """Only the last two periods are read."""
        opened = reader.last_opening(reader.end)
        self._period = OpenPeriod(self._header, reader.opening_at(opened, self._header), opened)
        for offset, line in reader.lines_after(opened):
            record = reader.parse(offset, line)
            try:
                if isinstance(record, Decided):
                    self._period.replay(record, offset)
                else:
                    self._period.finished = True
            except (KeyError, BudgetlabError):
                raise reader.damaged(offset) from None
        self._memory = Memory(reader, self._header, self._period.answers)

    @contextmanager
    def _or_close(self) -> Iterator[None]:
        """After a failure, memory may be ahead of the log, which is the truth."""
        try:
            yield
        except BaseException:
            self.close()
            raise

    def _turn(self) -> threading.Lock:
        """Checked before the lock, which a fork may have copied while a thread held it."""
        if os.getpid() != self._process:
            raise BudgetlabError(
                f"The allocator of {self._journal.path} was opened before a fork, and each copy "
                "would spend the whole budget.\nDecide in one process, or open an allocator in "
                "each worker, with its own budgets and log."
            )
        return self._lock

    def _require_open(self) -> None:
        if self._journal.closed:
            raise BudgetlabError(
                f"The allocator is closed.\nOpen {self._journal.path} again to resume."
            )

    def decide(self, item_id: str, candidates: Iterable[Mapping[str, Any]]) -> Decision:
        """Each candidate has buyer_id, control, treatment and cost, and perhaps mean and sd.

        In place of cost it may have control_cost and treatment_cost. An item that was decided in
        this period or the one before gets its earlier answer. A bad one raises BudgetlabError and
        changes nothing, as does an id of the period before that comes with other candidates.
        """
        item_id, exposure = as_id("item_id", item_id), self._header.exposure
        with self._turn():
            self._require_open()
            period = self._period
            if item_id == self._memory.first_item and not self._memory.holding(item_id):
                with self._journal.reader() as reader:
                    self._memory.go_back(reader, 0)
            if answers := self._memory.holding(item_id):
                return answer(self._earlier(answers, item_id, candidates), answers, exposure)
            if period.finished:
                raise BudgetlabError("The last period is finished. Open the next one first.")
            checked = checked_candidates(candidates)
            period.require_alike(checked)
            try:  # as `_or_close`, which is too slow for this path
                decided = period.decide(item_id, checked)
                period.enter(decided, self._journal.append(decided.line()))
            except BaseException:
                self.close()
                raise
        return answer(decided, period.answers, exposure)

    def _earlier(
        self, answers: Answers, item_id: str, candidates: Iterable[Mapping[str, Any]]
    ) -> Decided:
        """A new item under an old id must not get the old answer: no budget would pay for it."""
        earlier = parse_record(self._journal.line_at(answers.offsets[item_id]))
        assert isinstance(earlier, Decided)
        over = answers is not self._period.answers
        if over and checked_candidates(candidates) not in ([], earlier.candidates):
            raise BudgetlabError(
                f"The item {quoted(item_id)} was decided in the period "
                f"{quoted(answers.name or FIRST_PERIOD)}, with other candidates.\nGive each item "
                "an id of its own in the whole experiment. For the earlier answer, send the id "
                "with no candidates."
            )
        return earlier

    def open_period(
        self,
        name: str,
        budgets: Budgets,
        *,
        expected_items: int | None = None,
        max_items: Caps | None = None,
    ) -> None:
        """Finish this period and start the next: spend starts again, and prices carry over.

        A buyer that `budgets` leaves out takes no part. `expected_items` and `max_items` stay as
        they were unless given. Repeating an earlier call changes no budget and no spend, and lets
        that period's items get their answers again.
        """
        name = period_name(name)
        require(budgets is not None, f"The period {quoted(name)} needs budgets.")
        given = plain_fields(budgets=budgets, expected_items=expected_items, max_items=max_items)
        with self._turn():
            self._require_open()
            period = self._period
            with self._journal.reader() as reader:
                if (opened := reader.find_opening(name, period.answers.opened)) is not None:
                    _require_same_terms(reader.opening_at(opened, self._header), given)
                    self._memory.go_back(reader, opened)
                    return
                opening = period.next(name, period.opening.terms.followed_by(given))
                with self._or_close():
                    opened = self._journal.append(opening.line())
                    self._period = OpenPeriod(self._header, opening, opened)
                    self._memory.move_on(reader, self._period.answers)

    def finish_period(self, name: str | None = None) -> None:
        """Say that the last period is over, so that it counts for a verdict.

        Given its `name`, the call is safe to repeat after later periods have been opened.
        """
        with self._turn():
            self._require_open()
            period = self._period
            if name is not None and (name := period_name(name)) != period.opening.name:
                with self._journal.reader() as reader:
                    if reader.find_opening(name, period.answers.opened) is None:
                        raise BudgetlabError(f"No period {quoted(name)} has been opened.")
            elif not period.finished:
                with self._or_close():
                    self._journal.append(Finish(period.opening.name).line())
                    period.finished = True

    @property
    def spend(self) -> dict[str, float]:
        """What each buyer has been served so far in this period."""
        with self._turn():
            return self._period.spend

    @property
    def items(self) -> int:
        """How many items have been decided, in all periods."""
        return self._period.items

    @property
    def period(self) -> str | None:
        """The latest period's name; None before any has been opened."""
        return self._period.opening.name

    @property
    def closed(self) -> bool:
        return self._journal.closed

    def close(self) -> None:
        self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise BudgetlabError(
            "An allocator cannot be copied or sent to another process: each copy would spend the "
            "whole budget.\nShare one between threads, or give each its own budgets and log."
        )
