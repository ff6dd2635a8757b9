"""Run the paper's study, saving as it goes, and draw its figures."""

import time
from functools import partial
from pathlib import Path

from budgetlab.experiment.workers import open_workers
from budgetlab.progress import tracked
from budgetlab.simulation.study import Size, cells, run_cell
from budgetlab.store.queries import Row
from budgetlab.store.study import add_results, finished_cells

_SAVE_EVERY_SECONDS = 5


def run_study(database: Path, size: Size, scheduler: str | None) -> None:
    done = finished_cells(database, size)
    left = [cell for cell in cells(size) if (cell.study, cell.point, cell.instance) not in done]
    unsaved: list[Row] = []
    saved_at = time.monotonic()
    with open_workers(scheduler) as workers:
        for rows in tracked(workers.map(partial(run_cell, size), left), "Simulating", len(left)):
            unsaved += rows
            if time.monotonic() - saved_at > _SAVE_EVERY_SECONDS:
                add_results(database, size, unsaved)
                unsaved, saved_at = [], time.monotonic()
    add_results(database, size, unsaved)
