"""The names that users choose among. Kept apart so that `--help` imports nothing heavy."""

METHODS = ("optimal", "paper", "closed-form", "bernoulli", "online", "paced")
SOLVERS = ("dual", "cvxpy")
THROTTLES = ("random", "sequential", "skip")
EXPORT_FORMATS = ("parquet", "csv", "duckdb")
