"""The names of the throttles, apart from the compiled code so that they import quickly."""

THROTTLES = ("random", "sequential", "skip")
