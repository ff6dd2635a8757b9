"""Where tasks run: on this machine's threads, or on a Dask cluster. Results come back in order."""

import logging
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from budgetlab.errors import BudgetlabError

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_SECONDS = 4
WORKERLESS_SECONDS = 60


class Workers(Protocol):
    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """A task may run twice if a worker dies, so it must be safe to repeat."""


@dataclass(frozen=True)
class Threads:
    count: int | None = None

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        if self.count == 1:
            return map(function, tasks)
        from budgetlab.compiled import in_threads  # It loads Numba, which most steps do not need.

        return in_threads(function, tasks, self.count)


def _apply(function: Callable[[Task], Result], task: Task) -> Result:
    return function(task)


@dataclass(frozen=True)
class _Sealed:
    """Hides a value from Dask, which would look for tasks inside tuples and partials."""

    value: Any

    def __call__(self) -> Any:
        return self.value


@dataclass(frozen=True)
class _Cluster:
    client: Any
    address: str

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        # Sent once as a task, not scattered, so that the scheduler can rebuild it after a death.
        shared = self.client.submit(_Sealed(function), pure=False, key=f"budgetlab-{uuid.uuid4()}")
        window = 4 * max(1, sum(self.client.nthreads().values()))
        pending: deque[Any] = deque()
        for task in tasks:
            pending.append(self.client.submit(_apply, shared, task, pure=False))
            if len(pending) > window:
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    def _result(self, future: Any) -> Any:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        last_staffed = time.monotonic()
        try:
            while True:
                try:
                    return future.result(timeout=2)
                except TimeoutError:
                    if self.client.nthreads():
                        last_staffed = time.monotonic()
                    elif time.monotonic() - last_staffed > WORKERLESS_SECONDS:
                        raise _unusable(self.address, "all of its workers are gone") from None
        except (KilledWorker, CancelledError, OSError, ImportError) as error:
            raise _unusable(self.address, f"{type(error).__name__}: {error}") from error


def _unusable(address: str, reason: str) -> BudgetlabError:
    return BudgetlabError(
        f"Cannot use the Dask scheduler at {address}: {reason}. Nothing was stored.\n"
        "Start `dask scheduler` and `dask worker` with this version of budgetlab, check the "
        "address, or leave out --scheduler to work on this machine."
    )


@contextmanager
def open_workers(scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None:
        yield Threads()
        return
    try:
        from distributed import Client
    except ImportError:
        raise BudgetlabError(
            "--scheduler needs Dask.\nInstall budgetlab with its extra: budgetlab[cluster]."
        ) from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise _unusable(scheduler, f"no answer within {CONNECT_SECONDS} seconds") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise _unusable(scheduler, "it has no workers") from None
        yield _Cluster(client, scheduler)
