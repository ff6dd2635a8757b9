"""Show long work on a terminal: a bar where its size is known, and else the time that it takes."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from budgetlab.progress import listener

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

QUIET_SECONDS = 0.5  # A command that ends sooner shows no single steps, and never imports Rich.


def _display() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
    from rich.progress import TimeRemainingColumn as Remaining

    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TimeElapsedColumn(), Remaining())
    return Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)


class _Bars:
    def __init__(self) -> None:
        self._guard = threading.Lock()
        self._under_way: dict[str, tuple[int, int]] = {}  # done and total, by label
        self._shown: dict[str, TaskID] = {}
        self._display: Progress | None = None

    def notice(self, label: str, done: int, total: int) -> None:
        with self._guard:
            self._under_way[label] = (done, total)
            if done >= total:
                del self._under_way[label]
        self.draw(begin=total > 1)

    def draw(self, begin: bool = True) -> None:
        with self._guard:
            if self._display is None and not begin:
                return
            display = self._display = self._display or _display()
            for label in self._shown.keys() - self._under_way.keys():
                display.remove_task(self._shown.pop(label))
            for label, (done, total) in self._under_way.items():
                if label not in self._shown:
                    self._shown[label] = display.add_task(label, total=total if total > 1 else None)
                display.update(self._shown[label], completed=done)
            if bool(self._shown) != display.live.is_started:
                display.start() if self._shown else display.stop()

    def clear(self) -> None:
        self._under_way.clear()
        self.draw(begin=False)


@contextmanager
def progress_bars() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    bars = _Bars()
    timer, token = threading.Timer(QUIET_SECONDS, bars.draw), listener.set(bars.notice)
    timer.start()
    try:
        yield
    finally:
        listener.reset(token)
        timer.cancel()
        timer.join()
        bars.clear()
