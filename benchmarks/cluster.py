"""A market in Parquet parts, on a scheduler and two workers of this machine.

ITEMS=400000 gives a quicker run.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
from distributed import Client

from benchmarks.scale import LOG, measured
from budgetlab import Experiment
from budgetlab.simulation.generator import Recipe, generate_market
from budgetlab.steps.generate import market_tables

WORKERS, PARTS, PART_OF_A_BILLION = 2, 8, 4_000_000
STEPS = {
    "load": "--parts --buyers buyers.parquet --candidates candidates --outcomes outcomes",
    "design": "",
    "assign": "--seed 1 --out served.parquet",
    "ingest": "log",
    "estimate": "",
}
_LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@dataclass
class Cluster:
    folder: Path
    address: str = ""
    processes: list[subprocess.Popen[bytes]] = field(default_factory=list)
    killed: int = 0

    def start(self, *arguments: str) -> None:
        command = [str(Path(sys.executable).with_name("dask")), *arguments, *_LOCAL]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))

    def start_worker(self) -> None:
        self.start(
            "worker", self.address, "--nthreads", "1", "--no-nanny", "--local-directory", "."
        )

    def replace_worker(self) -> None:
        worker = self.processes.pop(1)
        worker.kill()
        worker.wait()
        self.killed += 1
        self.start_worker()


@contextmanager
def local_cluster(folder: Path) -> Iterator[Cluster]:
    cluster, file = Cluster(folder), folder / "scheduler.json"
    try:
        cluster.start("scheduler", "--port", "0", "--scheduler-file", file.name)
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            if cluster.processes[0].poll() is not None:
                raise RuntimeError("the scheduler did not start")
            time.sleep(0.1)
        cluster.address = json.loads(file.read_text())["address"]
        for _ in range(WORKERS):
            cluster.start_worker()
        with Client(cluster.address) as client:
            client.wait_for_workers(WORKERS, timeout=120)
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


def _write_pieces(folder: Path, rows: pa.Table, cuts: Sequence[int]) -> None:
    folder.mkdir()
    for number, (start, stop) in enumerate(pairwise(cuts)):
        pyarrow.parquet.write_table(rows[start:stop], folder / f"{number}.parquet")


def _write_market(folder: Path, items: int) -> None:
    market, utility = generate_market(Recipe(items, items // 100, predictable=0.5), 0)
    tables, cuts = market_tables(market, utility), market.item_start[:: items // PARTS]
    pyarrow.parquet.write_table(tables["buyers"], folder / "buyers.parquet")
    for role in ("candidates", "outcomes"):
        _write_pieces(folder / role, tables[role], cuts)


def _write_log(folder: Path) -> int:
    """A row for every served item, in files that are not split as the market is."""
    rows = Experiment(folder / "db").query(f"{LOG} ORDER BY hash(item_id)").to_arrow()
    _write_pieces(folder / "log", rows, [len(rows) * k // (PARTS + 1) for k in range(PARTS + 2)])
    return len(rows)


def _for_a_billion(items: int, seconds: float, size: int, worker_gib: float) -> Iterator[str]:
    scale, parts = 1e9 / items, 10**9 // PART_OF_A_BILLION
    hours = WORKERS * seconds * scale / 3600
    needs = {
        "computing": f"{hours:.0f} worker-hours, or {hours * 60 / 100:.0f} minutes on 100 workers",
        "storage": f"{size * scale / 1e9:,.0f} GB of Parquet, with the log's rows",
        "worker memory": f"at most {worker_gib * PART_OF_A_BILLION * PARTS / items:.0f} GiB, with "
        f"{parts:,} parts and as many log files",
        "files": f"{2 * parts**2:,} while `assign` exchanges candidates by buyer",
    }
    yield "| resource | a billion items, each with a log row, would need |\n| --- | --- |"
    yield from (f"| {resource} | {need} |" for resource, need in needs.items())


def table() -> Iterator[str]:
    items, total = int(os.environ.get("ITEMS") or 4_000_000), 0.0
    with tempfile.TemporaryDirectory() as name, local_cluster(folder := Path(name)) as cluster:
        _write_market(folder, items)
        yield (
            f"| {items:,} items in {PARTS} parts, two workers | seconds | worker-seconds for a "
            "million items | coordinator's peak memory |"
        )
        yield "| --- " * 4 + "|"
        for step, options in STEPS.items():
            label = f"`{step}`" + (f" of {_write_log(folder):,} rows" if step == "ingest" else "")
            words = [step, "db", *options.split(), "--scheduler", cluster.address]
            seconds, memory = measured(words, folder)
            total, each = total + seconds, WORKERS * 1e6 * seconds / items
            yield f"| {label} | {seconds:.0f} | {each:.1f} | {memory:.2f} GiB |"
        size = sum(file.stat().st_size for file in (folder / "db.parts").rglob("*.parquet"))
        with Client(cluster.address) as client:
            statuses = client.run(Path.read_text, Path("/proc/self/status")).values()
    memory = max(int(text.split("VmHWM:")[1].split()[0]) for text in statuses) / 2**20
    yield (
        f"\nThe parts hold {size / items:.0f} bytes an item. A worker's peak memory is "
        f"{memory:.1f} GiB.\n"
    )
    yield from _for_a_billion(items, total, size, memory)
