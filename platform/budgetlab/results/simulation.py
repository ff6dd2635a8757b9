"""How each estimator behaves over repeated trials."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from budgetlab.formatting import counted, number, percent, quoted
from budgetlab.results.base import Block, Grid, Result


@dataclass(frozen=True)
class Simulated:
    """One estimator under one design. Each `_error` is a Monte Carlo standard error."""

    design: str
    throttle: str
    estimator: str
    trials: int
    true_effect: float
    bias: float | None
    bias_error: float | None
    sd: float | None
    sd_error: float | None
    rmse: float | None
    rmse_error: float | None
    coverage: float | None
    coverage_error: float | None
    mean_std_error: float | None
    mean_std_error_error: float | None
    power: float
    power_error: float | None
    interval_share: float
    throttled_share: float
    spend: float


@dataclass(frozen=True, repr=False)
class Simulation(Result):
    seed: int
    alpha: float
    drawn_utilities: bool
    simulations: tuple[Simulated, ...]

    def _records(self) -> list[dict[str, Any]]:
        return list(self.to_dict()["simulations"])

    def _blocks(self) -> Iterable[Block]:
        source = (
            "utilities drawn from mean and sd" if self.drawn_utilities else "the stored outcomes"
        )
        yield f"Simulated with {source}, seed {self.seed}. ± is the Monte Carlo error."
        yield from simulation_blocks(self.simulations)


def simulation_blocks(found: Iterable[Simulated]) -> Iterable[Block]:
    groups: dict[tuple[str, str], list[Simulated]] = {}
    for row in found:
        groups.setdefault((row.design, row.throttle), []).append(row)
    for (design, throttle), rows in groups.items():
        first = rows[0]
        yield (
            f"Design {quoted(design)}, {throttle} throttle, {counted(first.trials, 'trial')}: "
            f"true effect {number(first.true_effect)}, spend {number(first.spend)}, "
            f"{percent(first.throttled_share)} of drawn items throttled, an interval in "
            f"{percent(first.interval_share)} of trials."
        )
        cells = [
            [
                row.estimator,
                f"{number(row.bias, row.bias_error, True)} ± "
                f"{number(row.bias_error, row.bias_error)}",
                number(row.sd, row.sd_error),
                number(row.rmse, row.rmse_error),
                number(row.mean_std_error, row.sd_error),
                percent(row.coverage),
                percent(row.power),
            ]
            for row in rows
        ]
        yield Grid(
            ["estimator", "bias", "sd", "rmse", "mean std error", "coverage", "power"], cells
        )
