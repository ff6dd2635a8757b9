"""Diagnose stored designs by repeated trials, here or on a cluster."""

from dataclasses import asdict, dataclass, replace
from functools import partial

from budgetlab.analysis.measuring import stored_replays
from budgetlab.assembling import assemble
from budgetlab.design.problem import default_throttle
from budgetlab.errors import BudgetlabError, require, require_alpha, require_choice, require_seed
from budgetlab.execution.work import Work, working
from budgetlab.execution.workers import open_workers
from budgetlab.formatting import jsonable, quoted
from budgetlab.names import THROTTLES
from budgetlab.progress import tracked
from budgetlab.results.simulation import Simulated, Simulation
from budgetlab.simulation.diagnosis import run_batches, shares, summarise
from budgetlab.simulation.trials import Scenario, Trials
from budgetlab.store.queries import Query
from budgetlab.store.target import Target


@dataclass(frozen=True, kw_only=True)
class SimulateOptions:
    designs: list[str]
    trials: int
    seed: int
    throttle: str | None
    alpha: float

    def __post_init__(self) -> None:
        require_choice("throttle", self.throttle or "random", THROTTLES)
        require_alpha(self.alpha)
        require_seed(self.seed)
        require(self.trials >= 2, f"Simulating needs at least 2 trials, not {self.trials}.")


def _simulate(work: Work, options: SimulateOptions, scheduler: str | None) -> Simulation:
    catalog, found = work.catalog, []
    count, seed, rule, alpha = options.trials, options.seed, options.throttle, options.alpha
    designs = [catalog.design(name) for name in options.designs] or [catalog.design(None)]
    drawn = not catalog.market.has_outcomes
    if drawn and not catalog.market.predicted:
        raise BudgetlabError(
            f"The experiment {quoted(catalog.name)} has no utilities to simulate with.\n"
            "Load it with --outcomes, or with the columns mean and sd in its candidates."
        )
    with open_workers(scheduler) as workers:
        work.whole_market("Simulation")
        replays = stored_replays(work)
        outcomes = None if drawn else work.parts[0].outcomes()
        for design in designs:
            key, throttle = design.design_key, rule or default_throttle(design.method)
            market, x = work.under(design).parts[0].market(), work.parts[0].probability(key)
            trials = Trials(Scenario(market, x, throttle, outcomes, replays))
            tasks = shares(count, trials.batch_size)
            tallies = workers.map(partial(run_batches, trials, seed, alpha, count), tasks)
            diagnoses = summarise(tracked(tallies, f"Simulating {design.design}", len(tasks)))
            work.changes.run(
                Query("design/forget", slots={"table": "simulations"}),
                design=key,
                throttle=throttle,
            )
            work.changes.insert(
                "simulations",
                diagnoses,
                design_key=key,
                throttle=throttle,
                seed=seed,
                alpha=alpha,
                drawn_utilities=drawn,
            )
            found += [
                assemble(Simulated, jsonable(asdict(each)), design=design.design, throttle=throttle)
                for each in diagnoses
            ]
            del trials, tallies
    work.commit()
    warning = (
        "There are no outcomes, so each trial drew its utilities from mean and sd. The results are "
        "only as good as those."
    )
    return Simulation(seed, alpha, drawn, tuple(found), warnings=(warning,) if drawn else ())


def simulate(target: Target, options: SimulateOptions) -> Simulation:
    """A cluster takes the trials, not the parts."""
    with working(replace(target, scheduler=None)) as work:
        return _simulate(work, options, target.scheduler)
