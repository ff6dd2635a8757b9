"""Diagnose stored designs by repeated trials, here or on a cluster."""

from dataclasses import asdict
from functools import partial

from budgetlab.design.problem import default_throttle
from budgetlab.errors import BudgetlabError
from budgetlab.experiment.work import Work
from budgetlab.experiment.workers import open_workers
from budgetlab.formatting import jsonable, quoted
from budgetlab.progress import tracked
from budgetlab.results.base import from_row
from budgetlab.results.preparation import Simulated, Simulation
from budgetlab.simulation.diagnosis import run_batches, shares, summarise
from budgetlab.simulation.trials import Scenario, Trials
from budgetlab.store.queries import Query, Row


def simulate_designs(
    work: Work,
    designs: list[Row],
    count: int,
    seed: int,
    rule: str | None,
    alpha: float,
    scheduler: str | None,
) -> Simulation:
    catalog, found = work.catalog, []
    drawn = not catalog.market["has_outcomes"]
    if drawn and not catalog.predicted:
        raise BudgetlabError(
            f"The experiment {quoted(catalog.name)} has no utilities to simulate with.\n"
            "Load it with --outcomes, or with the columns mean and sd in its candidates."
        )
    with open_workers(scheduler) as workers:
        market = work.whole_market("Simulation")
        outcomes = None if drawn else work.parts[0].outcomes()
        for design in designs:
            key, throttle = design["design_key"], rule or default_throttle(design["method"])
            trials = Trials(Scenario(market, work.parts[0].probability(key), throttle, outcomes))
            tasks = shares(count, trials.batch_size)
            tallies = workers.map(partial(run_batches, trials, seed, alpha, count), tasks)
            diagnoses = summarise(tracked(tallies, f"Simulating {design['design']}", len(tasks)))
            rows = [jsonable(asdict(diagnosis)) | {"throttle": throttle} for diagnosis in diagnoses]
            work.changes.run(
                Query("design/forget", slots={"table": "simulations"}),
                design=key,
                throttle=throttle,
            )
            work.changes.insert(
                "simulations", rows, design_key=key, seed=seed, alpha=alpha, drawn_utilities=drawn
            )
            found += [from_row(Simulated, row, design=design["design"]) for row in rows]
            del trials, tallies
    work.commit()
    warning = (
        "There are no outcomes, so each trial drew its utilities from mean and sd. The results are "
        "only as good as those."
    )
    return Simulation(seed, alpha, drawn, tuple(found), warnings=(warning,) if drawn else ())
