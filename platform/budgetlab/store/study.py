"""The file that holds the numbers of the paper's study, and lets an interrupted one resume."""

from dataclasses import asdict
from pathlib import Path

from budgetlab.files import replacing
from budgetlab.simulation.study import Size
from budgetlab.store.connections import not_ours, opened, require_duckdb_file
from budgetlab.store.queries import Row

_FIGURES = ("trials", "true_effect", "bias", "bias_error", "sd", "rmse", "objective")
_PLACE = ("study", "point", "instance", "items", "buyers", "budget_rate", "consistency")
_COLUMNS = (*_PLACE, "predictable", "design", "throttle", "estimator", *_FIGURES)


def finished_cells(path: Path, size: Size) -> set[tuple[str, int, int]]:
    """The (study, point, instance) cells that `path` holds. It is created if need be."""
    if not path.exists():
        with replacing(path, named=True) as draft, opened(draft, read_only=False) as session:
            session.run("study/create")
    require_duckdb_file(path)
    with opened(path, read_only=True) as session:
        if {"name": "main.study_results"} not in session.rows("catalog/tables"):
            raise not_ours(path)
        rows = session.rows("study/finished", **asdict(size))
    return {(row["study"], row["point"], row["instance"]) for row in rows}


def add_results(path: Path, size: Size, rows: list[Row]) -> None:
    with opened(path, read_only=False) as session:
        kept = [{name: row[name] for name in _COLUMNS} for row in rows]
        session.insert("study_results", kept, seed=size.seed, planned_trials=size.trials)


def summary(path: Path, size: Size) -> list[Row]:
    with opened(path, read_only=True) as session:
        return session.rows("study/summary", **asdict(size))
