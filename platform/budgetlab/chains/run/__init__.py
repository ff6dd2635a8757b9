"""Take an experiment from its file to its report, doing only what is not done yet."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from budgetlab.chains.run.calls import read_script
from budgetlab.chains.run.document import read_document
from budgetlab.chains.run.runner import Runner
from budgetlab.errors import BudgetlabError
from budgetlab.files import PathLike
from budgetlab.results.run import Ran


@contextmanager
def _alone(path: Path) -> Iterator[None]:
    """Runs at the same time would overtake each other's steps, and could both fail."""
    with path.open("rb") as file:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise BudgetlabError(
                    f"Another run of {path} is still at work. Nothing was run.\n"
                    "Run this one again when that has ended."
                ) from None
            except OSError:
                pass  # Some network file systems refuse. The database still guards each step.
        yield


def run(file: PathLike) -> Ran:
    """Carry out an experiment file. It is safe to run again: what is done is skipped."""
    script = read_script(read_document(Path(file)))
    with _alone(Path(file)):
        runner = Runner(script)
        try:
            return runner.run()
        except BudgetlabError as error:
            # The next run skips these steps, so their warnings would never be seen.
            if (so_far := runner.result()).did_something:
                error.args = (f"{error}\n\nBefore that:\n{so_far!r}",)
            raise
