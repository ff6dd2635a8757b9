"""Every command at ten million items, beside itself at a tenth of that: time and peak memory.

ITEMS=2000000 gives a quicker run, in which the limit on memory says little.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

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


def _run(items: int, buyers: int) -> dict[str, tuple[float, float]]:
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, command in COMMANDS.items():
            words = [word.format(items=items, buyers=buyers, log=LOG) for word in command.split()]
            found[name] = measured(words, folder, "log.csv" if name == "query" else os.devnull)
            print(f"{items:,} × {buyers:,}: {name} {found[name]}", file=sys.stderr, flush=True)
    return found


def _within(value: float, most: float, unit: str = "") -> str:
    return f"{value:.1f}{unit}{'' if value <= most else f' (missed {most:g})'}"


def table() -> Iterator[object]:
    most = int(os.environ.get("ITEMS") or 10_000_000)
    _run(2000, 10)  # so that no timed command compiles
    for small, large in (
        ((most // 10, most // 1000), (most, most // 100)),
        ((most // 100, 10), (most // 10, 10)),
    ):
        sizes = [f"{items:,} × {buyers:,}" for items, buyers in (small, large)]
        yield f"| command | {sizes[0]} | {sizes[1]} | ratio | peak memory |"
        yield "| --- " * 5 + "|"
        before, after = _run(*small), _run(*large)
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
        yield ""
