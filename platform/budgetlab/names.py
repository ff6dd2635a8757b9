"""The names that users choose among. Kept apart so that `--help` imports nothing heavy."""

from collections.abc import Sequence

METHODS = ("optimal", "paper", "closed-form", "bernoulli", "online", "paced")
SOLVERS = ("dual", "cvxpy")
THROTTLES = ("random", "sequential", "skip")
PACINGS = ("none", "msvv", "adaptive")
BUDGET_PERIODS = ("hour", "day", "week", "month")
EXPORT_FORMATS = ("parquet", "csv", "duckdb", "sql")


def several(names: str | Sequence[str]) -> list[str]:
    """One name or many, each once."""
    return [names] if isinstance(names, str) else [*dict.fromkeys(names)]
