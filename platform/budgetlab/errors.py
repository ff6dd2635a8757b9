"""Errors meant for the user. Each message names the place, the value and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class BudgetlabError(Exception):
    """Bad data or state. The command line prints the message and exits with 1."""


class UsageError(BudgetlabError):
    """Arguments that make no sense, whatever the data. The command line exits with 2."""


class IncompleteLogError(BudgetlabError):
    """Served items have no row. More of the log may yet come."""


class NoFilesError(BudgetlabError):
    """A path, a glob or a folder leads to no file. One may yet come."""


class CommitError(BudgetlabError):
    """The disk failed during a commit, which may have taken effect all the same."""


def require(condition: bool, message: str) -> None:
    """Refuse an argument, with `message`, unless `condition` holds."""
    if not condition:
        raise UsageError(message)


def require_choice(name: str, value: str, allowed: tuple[str, ...]) -> None:
    require(value in allowed, f'Unknown {name} "{value}". Choose from: {", ".join(allowed)}.')


@contextmanager
def reassuring(sentence: str) -> Iterator[None]:
    """End the first line of any error with `sentence`, such as "Nothing was loaded."."""
    try:
        yield
    except BudgetlabError as error:
        problem, newline, remedy = str(error).partition("\n")
        if not isinstance(error, UsageError | CommitError) and "Nothing was" not in problem:
            error.args = (f"{problem.rstrip('.')}. {sentence}{newline}{remedy}",)
        raise


def require_seed(seed: int) -> None:
    whole = hasattr(seed, "__index__") and not isinstance(seed, bool)
    require(
        whole and 0 <= seed < 2**63,
        f"The seed must be a whole number from 0 to 2**63 - 1, not {seed}.",
    )


def require_alpha(alpha: float) -> None:
    require(1e-12 <= alpha < 1, f"alpha must be at least 1e-12 and below 1, not {alpha}.")
