"""Every command at ten million items, beside itself at a tenth of that: time and peak memory."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

COMMANDS = {
    "generate": "generate m --items {items} --buyers {buyers} --predictable 0.5",
    "load": "load db --buyers m/buyers.csv --candidates m/candidates.csv --outcomes m/outcomes.csv",
    "design --method paced": "design db --method paced",
    "design": "design db",
    "plan": "plan db",
    "simulate --trials 20": "simulate db --trials 20",
    "assign": "assign db --seed 1 --out served.csv",
    "log": "query db {log} --format csv",
    "ingest": "ingest db log.csv",
    "estimate": "estimate db",
    "estimate --by buyer_id": "estimate db --by buyer_id",
    "report": "report db --out report.html",
    "status": "status db",
    "export": "export db --out tables",
    "assign --throttle skip": "assign db --seed 1 --throttle skip",
    "ingest --simulated": "ingest db --simulated",
}
_LOG = (
    "SELECT item_id, buyer_id, utility FROM assignments JOIN outcomes USING (item_id, buyer_id) "
    "WHERE NOT throttled"
)


def measured(arguments: list[str], folder: str, out: str = os.devnull) -> tuple[float, float]:
    """A command's seconds, and its peak memory in GiB."""
    start = time.perf_counter()
    with open(os.path.join(folder, out), "wb") as output:  # noqa: PTH118, PTH123
        process = subprocess.Popen(
            [sys.executable, "-m", "budgetlab", *arguments], cwd=folder, stdout=output
        )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"budgetlab {' '.join(arguments)} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 2**20


def _run(items: int, buyers: int) -> dict[str, tuple[float, float]]:
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, command in COMMANDS.items():
            words = [word.format(items=items, buyers=buyers, log=_LOG) for word in command.split()]
            name, out = ("query", "log.csv") if name == "log" else (name, os.devnull)
            found[name] = measured(words, folder, out)
            print(f"{items:,} × {buyers:,}: {name} {found[name]}", file=sys.stderr, flush=True)
    return found


def table() -> Iterator[object]:
    _run(2000, 10)  # so that no timed command compiles
    for small, large in (
        ((1_000_000, 10_000), (10_000_000, 100_000)),
        ((100_000, 10), (1_000_000, 10)),
    ):
        sizes = [f"{items:,} × {buyers:,}" for items, buyers in (small, large)]
        yield (
            f"| command | {sizes[0]} | {sizes[1]} | ratio (must: ≤ 13) | peak memory (must: ≤ 6 "
            "GiB) |"
        )
        yield "| --- " * 5 + "|"
        before, after = _run(*small), _run(*large)
        for name, (seconds, memory) in after.items():
            yield (
                f"| `{name}` | {before[name][0]:.1f} s | {seconds:.1f} s | "
                f"{seconds / before[name][0]:.1f} | {memory:.1f} GiB |"
            )
        yield ""
