"""What every benchmark shares: timing, and one table row for each comparison."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")
HEADER = "| step | budgetlab | peer | ratio | must reach | note |\n" + "| --- " * 6 + "|"


@dataclass(frozen=True)
class Row:
    step: str
    ours: float
    peer: float
    unit: str
    target: float
    faster: bool = True  # peer / ours must reach the target; if not, ours / peer must stay within
    note: str = ""

    def __str__(self) -> str:
        if self.faster:
            ratio = self.peer / self.ours
            met, claim = ratio >= self.target, f"{ratio:,.{0 if ratio >= 20 else 2}f}× faster"
        else:
            ratio = self.ours / self.peer
            met, claim = ratio <= self.target, f"{ratio:.2f}× the peer"
        target = f"{'≥' if self.faster else '≤'} {self.target:g}{'' if met else ' (missed)'}"
        figures = (f"{value:.3g} {self.unit}" for value in (self.ours, self.peer))
        return "| " + " | ".join([self.step, *figures, claim, target, self.note]) + " |"


def best_time(action: Callable[[], Result], repeats: int = 3) -> tuple[float, Result]:
    """The least wall time of several calls, in seconds, and the last call's result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = action()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def real_market(name: str) -> Path | None:
    """A folder of public data under BUDGETLAB_MARKETS, if there is one."""
    root = os.environ.get("BUDGETLAB_MARKETS")
    return Path(root, name) if root and Path(root, name).is_dir() else None


def require_same(ours: float, peer: float, tolerance: float, what: str) -> None:
    if not abs(ours - peer) <= tolerance * abs(peer):
        raise AssertionError(f"{what}: budgetlab gives {ours}, and its peer {peer}")
