"""The whole `assign` command, beside the `load` of the same market."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import HEADER, Row
from benchmarks.scale import measured

_LOAD = "load db --buyers m/buyers.csv --candidates m/candidates.csv --outcomes m/outcomes.csv"
_MOST = {"random": 1.0, "skip": 2.0}  # times as long as `load`
_REPEATS = 2


def _seconds(items: int, buyers: int, repeats: int) -> dict[str, float]:
    """The least of each command's times. They take turns, and each draws the first run."""
    found: dict[str, list[float]] = {name: [] for name in ("load", *_MOST)}
    with tempfile.TemporaryDirectory() as folder:

        def timed(command: str) -> float:
            return measured(command.split(), folder)[0]

        timed(f"generate m --items {items} --buyers {buyers} --predictable 0.5")
        for _ in range(repeats):
            Path(folder, "db").unlink(missing_ok=True)
            found["load"].append(timed(_LOAD))
            timed("design db")
            for rule in _MOST:
                shutil.copy(Path(folder, "db"), Path(folder, rule))
                found[rule].append(timed(f"assign {rule} --seed 1 --throttle {rule} --out a.csv"))
    return {name: min(times) for name, times in found.items()}


def table(items: int = 1_000_000) -> Iterator[object]:
    _seconds(20_000, 200, 1)  # so that no timed command compiles
    yield HEADER
    for buyers in (items // 100, 10):
        seconds = _seconds(items, buyers, _REPEATS)
        for rule, most in _MOST.items():
            step = f"`assign --throttle {rule}`, {items:,} × {buyers:,}"
            yield Row(step, seconds[rule], seconds["load"], "s", most, False, "the peer is `load`")
