"""A market in Parquet parts, on a scheduler and two workers of this machine."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow.parquet
from distributed import Client

from benchmarks.harness import best_time
from budgetlab import Experiment
from budgetlab.simulation.generator import Recipe, generate_market
from budgetlab.steps.generate import market_tables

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
        cluster.start_worker()
        cluster.start_worker()
        with Client(cluster.address) as client:
            client.wait_for_workers(2, timeout=120)
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


def table() -> Iterator[str]:
    items, parts = 4_000_000, 8
    with tempfile.TemporaryDirectory() as name, local_cluster(folder := Path(name)) as cluster:
        market, utility = generate_market(Recipe(items, items // 100, predictable=0.5), 0)
        tables, cuts = market_tables(market, utility), market.item_start[:: items // parts]
        for role in ("candidates", "outcomes"):
            (folder / role).mkdir()
            for k in range(parts):
                pyarrow.parquet.write_table(
                    tables[role][cuts[k] : cuts[k + 1]], folder / role / f"{k}.parquet"
                )
        experiment = Experiment(folder / "db", scheduler=cluster.address)
        steps = {
            "load": lambda: experiment.load(
                tables["buyers"], folder / "candidates", outcomes=folder / "outcomes", parts=True
            ),
            "design": experiment.design,
            "assign": lambda: experiment.assign(seed=1, out=folder / "served.csv"),
            "ingest --simulated": lambda: experiment.ingest(simulated=True),
            "estimate": experiment.estimate,
        }
        yield (
            f"| {items:,} items in {parts} parts, two workers | seconds | worker-seconds for a "
            "million items |"
        )
        yield "| --- " * 3 + "|"
        for step, action in steps.items():
            seconds = best_time(action, 1)[0]
            yield f"| `{step}` | {seconds:.0f} | {2e6 * seconds / items:.1f} |"
        size = sum(file.stat().st_size for file in (folder / "db.parts").rglob("*.parquet"))
        with Client(cluster.address) as client:
            statuses = client.run(Path.read_text, Path("/proc/self/status")).values()
        memory = max(int(text.split("VmHWM:")[1].split()[0]) for text in statuses) / 2**20
        yield (
            f"\nThe parts hold {size / items:.0f} bytes an item. A worker's peak memory is "
            f"{memory:.1f} GiB."
        )
