"""From `load` to `report` at ten million items, beside a tenth of that: time and peak memory.

ITEMS=2000000 gives a quicker run, in which the limit on memory says little.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

ITEMS = int(os.environ.get("ITEMS") or 10_000_000)
MOST_GIB = 3.5
MOST_RATIO = 13  # for ten times the items; sorting grows a little faster than they do
MOST_EXPORT_RATIO = 10

COMMANDS = {
    "generate": "generate m --items {items} --buyers {buyers} --predictable 0.5",
    "load": "load db --buyers m/buyers.csv --candidates m/candidates.csv --outcomes m/outcomes.csv",
    "design --method paced": "design db --method paced",
    "design": "design db",
    "plan": "plan db",
    "simulate --trials 20": "simulate db --trials 20",
    "assign": "assign db --seed 1 --out served.csv",
    "query": "query db {log} --format csv",
    "ingest": "ingest db log.csv",
    "estimate": "estimate db",
    "estimate --by buyer_id": "estimate db --by buyer_id",
    "report": "report db --out report.html",
    "status": "status db",
    "export": "export db --out tables",
    "assign --throttle skip": "assign db --seed 1 --throttle skip",
    "ingest --simulated": "ingest db --simulated",
}
USUAL = ("generate", "load", "design", "assign", "query", "ingest", "estimate", "report", "export")
LOG = (
    "SELECT item_id, buyer_id, utility FROM assignments JOIN outcomes USING (item_id, buyer_id) "
    "WHERE NOT throttled"
)
# A child's peak memory starts at its parent's, so a small process stands between them.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[2:], stdout=open(sys.argv[1], "wb"), check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20)
"""


def measured(
    arguments: list[str], folder: str | Path, out: str = os.devnull
) -> tuple[float, float]:
    """A command's seconds, and its peak memory in GiB."""
    command = [sys.executable, "-c", _LAUNCHER, out, sys.executable, "-m", "budgetlab", *arguments]
    done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True)
    seconds, memory = map(float, done.stdout.split())
    return seconds, memory


def _run(names: Iterable[str], items: int, buyers: int) -> dict[str, tuple[float, float]]:
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            command = COMMANDS[name].split()
            words = [word.format(items=items, buyers=buyers, log=LOG) for word in command]
            found[name] = measured(words, folder, "log.csv" if name == "query" else os.devnull)
            print(f"{items:,} × {buyers:,}: {name} {found[name]}", file=sys.stderr, flush=True)
    return found


def _within(value: float, most: float, unit: str = "") -> str:
    return f"{value:.1f}{unit}{'' if value <= most else f' (missed {most:g})'}"


def growth(names: Iterable[str], small: tuple[int, int], large: tuple[int, int]) -> Iterator[str]:
    """The sizes are items and buyers."""
    _run(names, 2000, 10)  # so that no timed command compiles
    sizes = [f"{items:,} × {buyers:,}" for items, buyers in (small, large)]
    yield f"| command | {sizes[0]} | {sizes[1]} | ratio | peak memory |"
    yield "| --- " * 5 + "|"
    before, after = _run(names, *small), _run(names, *large)
    for name, (seconds, memory) in after.items():
        most_ratio = MOST_EXPORT_RATIO if name == "export" else MOST_RATIO
        cells = (
            f"`{name}`",
            f"{before[name][0]:.1f} s",
            f"{seconds:.1f} s",
            _within(seconds / before[name][0], most_ratio),
            _within(memory, MOST_GIB, " GiB"),
        )
        yield f"| {' | '.join(cells)} |"


def table() -> Iterator[str]:
    return growth(USUAL, (ITEMS // 10, ITEMS // 1000), (ITEMS, ITEMS // 100))
