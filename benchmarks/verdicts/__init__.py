"""The standing trial: how often the verdict is wrong, on fresh traffic from many kinds of market.

To add cases, put a module with a list `CASES` of `trial.Case` in this package.
`python -m benchmarks.verdicts WORD...` runs those whose module or name has one of the words.
"""

import pkgutil
from collections.abc import Iterator, Sequence
from importlib import import_module

from benchmarks.verdicts.trial import HEADER, Case, Cell, run_case

_WORST = 8


def cases(words: Sequence[str] = ()) -> Iterator[Case]:
    for module in pkgutil.iter_modules(__path__):
        if module.name != "__main__":
            for case in getattr(import_module(f"{__name__}.{module.name}"), "CASES", ()):
                if not words or any(word in f"{module.name} {case.name}" for word in words):
                    yield case


def table(words: Sequence[str] = (), runs: int | None = None) -> Iterator[str]:
    yield HEADER
    cells: list[Cell] = []
    for case in cases(words):
        found = run_case(case, runs)
        cells += found
        yield from map(str, found)
    missed, limits = sum(cell.missed for cell in cells), sum(cell.limit for cell in cells)
    yield (
        f"\n{len(cells)} cells, {limits} of them known limits. Above 5% beyond Monte Carlo error: "
        f"{missed}{' (missed)' if missed else ''}. The worst:\n"
    )
    yield HEADER
    yield from map(str, sorted(cells, key=lambda cell: -cell.wrong.mean)[:_WORST])
