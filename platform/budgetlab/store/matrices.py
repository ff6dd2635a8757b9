"""The tables that grow with the items, and so may lie in Parquet parts."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Matrix:
    owner: str  # the key that owns its rows, which is also the table's first column
    optional: dict[str, str] = field(default_factory=dict)  # the SQL types of what a part may lack


MATRICES = {
    "items": Matrix("market_key", {"arrival": "DOUBLE", "arrival_time": "TIMESTAMP"}),
    "candidates": Matrix(
        "market_key",
        dict.fromkeys(("mean", "sd", "outcome", "control_cost", "treatment_cost"), "DOUBLE"),
    ),
    "design_cells": Matrix("design_key"),
    "run_cells": Matrix("run_key"),
    "draws": Matrix("run_key", {"charge": "DOUBLE"}),
    "observed": Matrix("log_key"),
    "logged": Matrix("log_key"),
}
