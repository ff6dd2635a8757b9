"""Long work reports its progress here; only the command line listens."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Step = TypeVar("Step")

listener: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("listener", default=None)


def tracked(steps: Iterable[Step], label: str, total: int) -> Iterator[Step]:
    """Yield the steps, telling the listener how many of `total` are done."""
    notify = listener.get()
    if notify is None:
        yield from steps
        return
    notify(label, 0, total)
    try:
        for done, step in enumerate(steps, start=1):
            yield step
            notify(label, done, total)
    finally:
        notify(label, total, total)


@contextmanager
def stage(label: str) -> Iterator[None]:
    """One step whose length is not known."""
    notify = listener.get() or (lambda *_: None)
    notify(label, 0, 1)
    try:
        yield
    finally:
        notify(label, 1, 1)
