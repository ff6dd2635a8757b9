"""The whole path on a generated auction market, from a file that stays as an example."""

from pathlib import Path

from budgetlab.chains.run import run
from budgetlab.errors import BudgetlabError
from budgetlab.experiment import Experiment
from budgetlab.files import PathLike, make_folder, replacing
from budgetlab.results.analysis import Analysis
from budgetlab.steps.generate import generate
from budgetlab.store.catalog import Catalog
from budgetlab.store.database import Database
from budgetlab.store.records.experiment_file import FileVersion


def _not_ours(path: Path) -> BudgetlabError:
    return BudgetlabError(
        f"{path} holds data that the demo did not make. It was left untouched.\n"
        "Name another folder."
    )


def _is_a_demo(earlier: Catalog, text: str) -> bool:
    """The first release loaded its demo from tables in memory, and had no file."""
    versions = earlier.records(FileVersion, "experiment_file/versions")
    if versions:
        return versions[-1].text == text
    return earlier.files(earlier.key)[0].name == "the buyers table"


def demo(folder: PathLike = "demo") -> Analysis:
    """Write experiment.toml, demo.duckdb and report.html into `folder`, over an earlier demo."""
    text = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    file, market, database = (Path(folder, n) for n in ("experiment.toml", "market", "demo.duckdb"))
    make_folder(Path(folder))
    if file.exists() and file.read_bytes() != text.encode():
        raise _not_ours(file)
    if market.exists() and not file.exists():
        raise _not_ours(market)
    earlier = Catalog.peek(Database(database), "default")
    if earlier.found:
        if not _is_a_demo(earlier, text):
            raise _not_ours(database)
        Experiment(database).drop(all=True)
    with replacing(file) as draft:
        draft.write_bytes(text.encode())
    generate(market, items=21_000, buyers=30, days=7)
    return next(step.result for step in run(file).steps if isinstance(step.result, Analysis))
