"""The simulations behind the five figures of Guo et al. (2023), with our designs beside theirs."""

from dataclasses import dataclass

from budgetlab.assembling import assemble
from budgetlab.design.methods import solve
from budgetlab.design.problem import Settings, default_throttle, inverse_sum, objective_weight
from budgetlab.simulation.diagnosis import diagnose
from budgetlab.simulation.generator import Recipe, generate_market
from budgetlab.simulation.trials import Scenario, Trials

_BUYERS = 10
_SUPPLY_RATES = (1, 2, 3, 5, 10, 15, 20, 25, 30)
_BUDGET_RATES = (1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9)
_GRID_BUDGET_RATES = (1.0, 1.1, 1.3, 1.9)
_CONSISTENCIES = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
_LARGE_TRIALS = 10_000  # what the paper ran on its one large market
_METHODS = {
    "supply": ("bernoulli", "paper", "optimal", "online", "paced"),
    "budget": ("paper", "closed-form", "optimal"),
    "consistency": ("paper", "optimal"),
    "large": ("bernoulli", "closed-form", "paper", "optimal"),
}


@dataclass(frozen=True)
class Size:
    instances: int
    trials: int
    seed: int = 0


@dataclass(frozen=True)
class Cell:
    """One market of one study: the unit of work, and of resuming."""

    study: str
    point: int
    instance: int
    recipe: Recipe


@dataclass(frozen=True)
class Finding:
    """One estimator under one design, on the market of one cell."""

    study: str
    point: int
    instance: int
    items: int
    buyers: int
    budget_rate: float
    consistency: float
    predictable: float
    design: str
    throttle: str
    estimator: str
    trials: int
    true_effect: float
    bias: float
    bias_error: float
    sd: float
    rmse: float
    objective: float


@dataclass(frozen=True)
class Point:
    """The findings of one point of a figure, averaged over its markets."""

    study: str
    items: int
    buyers: int
    supply_rate: float
    budget_rate: float
    consistency: float
    design: str
    estimator: str
    instances: int
    trials: int
    true_effect: float
    bias_per_item: float
    sd_per_item: float
    mse: float
    objective: float


def cells(size: Size) -> list[Cell]:
    items = 20 * _BUYERS
    recipes = {
        "supply": [Recipe(rate * _BUYERS, _BUYERS) for rate in _SUPPLY_RATES],
        # X₁* differs from X₂* only where predictions make budgets bind.
        "budget": [Recipe(items, _BUYERS, rate, predictable=1) for rate in _BUDGET_RATES],
        "consistency": [
            Recipe(items, _BUYERS, rate, consistency)
            for rate in _GRID_BUDGET_RATES
            for consistency in _CONSISTENCIES
        ],
    }
    return [Cell("large", 0, 0, Recipe(14_000, 6000))] + [
        Cell(study, point, instance, recipe)
        for instance in range(size.instances)
        for study, points in recipes.items()
        for point, recipe in enumerate(points)
    ]


def run_cell(size: Size, cell: Cell) -> list[Finding]:
    """A row for each of the study's designs and each estimator."""
    # The points of a study share an instance's seed, so that a trend is not drowned by chance.
    seed = size.seed * 1_000_003 + cell.instance
    market, outcomes = generate_market(cell.recipe, seed)
    count = min(size.trials, _LARGE_TRIALS) if cell.study == "large" else size.trials
    rows = []
    for method in _METHODS[cell.study]:
        settings, throttle = Settings(method), default_throttle(method)
        x = solve(market, settings).probability
        design = {"design": method, "throttle": throttle}
        objective = inverse_sum(objective_weight(market, settings), x)
        trials = Trials(Scenario(market, x, throttle, outcomes))
        for found in diagnose(trials, count, seed, alpha=None, threads=1).values():
            rows.append(assemble(Finding, cell, cell.recipe, found, design, objective=objective))
    return rows
