"""What the ordinary tests would have said, beside one of our designs."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from budgetlab.formatting import MISSING, counted, number, quoted
from budgetlab.results.base import Block, Grid, Result


@dataclass(frozen=True)
class ComparedTest:
    """How one test estimates one metric. `bias_error` is a Monte Carlo standard error."""

    metric: str
    test: str
    trials: int
    true_effect: float
    bias: float | None
    bias_error: float | None
    sd: float | None
    rmse: float | None

    @property
    def wrong_sign(self) -> bool:
        """Whether the mean estimate lies, beyond doubt, on the other side of 0."""
        if self.bias is None or self.bias_error is None:
            return False
        mean = self.true_effect + self.bias
        return mean * self.true_effect < 0 and abs(mean) > 3 * self.bias_error

    def _cells(self) -> list[str]:
        if self.bias is None:
            return [self.test, *[MISSING] * 4, ""]
        error = self.bias_error
        return [
            self.test,
            number(self.true_effect + self.bias, error, signed=True),
            f"{number(self.bias, error, signed=True)} ± {number(error, error)}",
            number(self.sd, error),
            number(self.rmse, error),
            "wrong sign" if self.wrong_sign else "exact" if self.rmse == 0 else "",
        ]


@dataclass(frozen=True, repr=False)
class Comparison(Result):
    design: str
    trials: int
    seed: int
    comparisons: tuple[ComparedTest, ...]

    def _records(self) -> list[dict[str, Any]]:
        return list(self.to_dict()["comparisons"])

    def _blocks(self) -> Iterable[Block]:
        yield (
            f"The ordinary tests beside the design {quoted(self.design)}, in "
            f"{counted(self.trials, 'trial')} with seed {self.seed}. ± is the Monte Carlo error."
        )
        for metric, group in groupby(self.comparisons, lambda row: row.metric):
            rows = [*group]
            yield f"The true effect on {metric} is {number(rows[0].true_effect, signed=True)}."
            headers = ["test", "mean estimate", "bias", "sd", "rmse", ""]
            yield Grid(headers, [row._cells() for row in rows], text=(0, 5))
