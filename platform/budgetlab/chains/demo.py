"""The whole path, on a generated market."""

from pathlib import Path

from budgetlab.errors import BudgetlabError
from budgetlab.experiment import Experiment
from budgetlab.files import PathLike, make_folder
from budgetlab.results.analysis import Analysis
from budgetlab.simulation.generator import Recipe, generate_market
from budgetlab.steps.generate import market_tables
from budgetlab.store.catalog import Catalog
from budgetlab.store.database import Database

_RECIPE = Recipe(items=5000, buyers=25, consistency=0.3, spread=0.5, lift=1.1, predictable=0.5)
_SEED = 7


def demo(folder: PathLike = "demo") -> Analysis:
    """Write demo.duckdb and report.html into `folder`, in place of an earlier demo."""
    make_folder(Path(folder))
    path = Path(folder, "demo.duckdb")
    earlier = Catalog.peek(Database(path), "default")
    if earlier.found and earlier.files(earlier.key)[0].name != "the buyers table":
        raise BudgetlabError(
            f"{path} holds data that the demo did not make. It was left untouched.\n"
            "Name another folder."
        )
    tables = market_tables(*generate_market(_RECIPE, _SEED))
    regions = [("north", "south", "west")[k % 3] for k in range(_RECIPE.buyers)]
    experiment = Experiment(path)
    experiment.load(
        buyers=tables["buyers"].append_column("region", [regions]),
        candidates=tables["candidates"],
        outcomes=tables["outcomes"],
        replace=True,
    )
    experiment.design("bernoulli")
    experiment.design("optimal")
    experiment.simulate(["bernoulli", "optimal"], trials=1000, throttle="skip")
    experiment.assign(seed=_SEED, throttle="skip")
    experiment.ingest(simulated=True)
    analysis = experiment.estimate(by="region")
    experiment.report(Path(folder, "report.html"))
    return analysis
