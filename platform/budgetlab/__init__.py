"""Design and analyse A/B tests of allocation policies under buyers' budgets.

Only the names in `__all__` are public. They load on first use, so that commands start fast.
"""

from budgetlab.version import __version__ as __version__

TYPE_CHECKING = False  # Importing typing would slow the start.
if TYPE_CHECKING:
    from budgetlab.chains.demo import demo
    from budgetlab.chains.run import run
    from budgetlab.errors import BudgetlabError
    from budgetlab.experiment import Experiment
    from budgetlab.live.allocator import Allocator
    from budgetlab.steps.generate import generate
    from budgetlab.steps.reproduce import reproduce

__all__ = ["Allocator", "BudgetlabError", "Experiment", "demo", "generate", "reproduce", "run"]

_HOMES = {
    "Allocator": "live.allocator",
    "BudgetlabError": "errors",
    "Experiment": "experiment",
    "demo": "chains.demo",
    "run": "chains.run",
    "generate": "steps.generate",
    "reproduce": "steps.reproduce",
}


def __getattr__(name: str) -> object:
    from importlib import import_module

    if name not in _HOMES:
        raise AttributeError(f"module 'budgetlab' has no attribute '{name}'")
    return getattr(import_module(f"budgetlab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
