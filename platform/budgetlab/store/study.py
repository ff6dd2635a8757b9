"""The file that holds the numbers of the paper's study, and lets an interrupted one resume."""

from dataclasses import asdict
from pathlib import Path

from budgetlab.files import replacing
from budgetlab.simulation.study import Finding, Point, Size
from budgetlab.store.connections import create_empty, opened
from budgetlab.store.failures import not_ours


def finished_cells(path: Path, size: Size) -> set[tuple[str, int, int]]:
    """The (study, point, instance) cells that `path` holds. It is created if need be."""
    if not path.exists():
        with replacing(path, named=True) as draft:
            create_empty(draft)
            with opened(draft, read_only=False) as session:
                session.run("study/create")
    with opened(path, read_only=True) as session:
        if "main.study_results" not in session.values("catalog/tables"):
            raise not_ours(path)
        done = session.table("study/finished", **asdict(size))
    return set(zip(*done.to_pydict().values(), strict=True))


def add_results(path: Path, size: Size, rows: list[Finding]) -> None:
    with opened(path, read_only=False) as session:
        session.insert("study_results", rows, seed=size.seed, planned_trials=size.trials)


def summary(path: Path, size: Size) -> list[Point]:
    with opened(path, read_only=True) as session:
        return session.records(Point, "study/summary", **asdict(size))
