"""Run the paper's study, saving as it goes, and draw its figures."""

import time
from functools import partial
from pathlib import Path

from budgetlab.errors import require, require_seed
from budgetlab.execution.workers import open_workers
from budgetlab.files import PathLike, make_folder, replacing
from budgetlab.progress import tracked
from budgetlab.report.study import render_study
from budgetlab.results.tables import Written
from budgetlab.simulation.study import Finding, Size, cells, run_cell
from budgetlab.store.study import add_results, finished_cells, summary

_SAVE_EVERY_SECONDS = 5
_QUICK, _FULL = Size(20, 10_000), Size(100, 100_000)


def _run_study(database: Path, size: Size, scheduler: str | None) -> None:
    done = finished_cells(database, size)
    left = [cell for cell in cells(size) if (cell.study, cell.point, cell.instance) not in done]
    unsaved: list[Finding] = []
    saved_at = time.monotonic()
    with open_workers(scheduler) as workers:
        for rows in tracked(workers.map(partial(run_cell, size), left), "Simulating", len(left)):
            unsaved += rows
            if time.monotonic() - saved_at > _SAVE_EVERY_SECONDS:
                add_results(database, size, unsaved)
                unsaved, saved_at = [], time.monotonic()
    add_results(database, size, unsaved)


def reproduce(
    folder: PathLike,
    *,
    full: bool = False,
    instances: int | None = None,
    trials: int | None = None,
    seed: int = 0,
    scheduler: str | None = None,
) -> Written:
    """Write the paper's study into `folder`, as study.html and study.duckdb.

    `full` is the paper's size. A study that was interrupted resumes where it stopped.
    """
    usual = _FULL if full else _QUICK
    size = Size(
        usual.instances if instances is None else instances,
        usual.trials if trials is None else trials,
        seed,
    )
    require(size.instances >= 1 and size.trials >= 2, "Give at least 1 instance and 2 trials.")
    require_seed(seed)
    make_folder(Path(folder))
    page, database = Path(folder, "study.html"), Path(folder, "study.duckdb")
    _run_study(database, size, scheduler)
    with replacing(page) as draft:
        draft.write_text(render_study(summary(database, size), size), encoding="utf-8")
    return Written((page, database))
