"""From a log to the answer beside tea-tasting, and the coordinator's memory as the log grows."""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.cluster import local_cluster
from benchmarks.harness import HEADER, Row, best_time, require_same
from budgetlab import Experiment

BUYERS = pa.table({"buyer_id": ["old", "new"], "budget": [1e12, 1e12]})
_PEER = """
import sys, polars, tea_tasting as tt
experiment = tt.Experiment(
    revenue=tt.Mean("revenue"), clicks=tt.Mean("clicks"), rpc=tt.RatioOfMeans("revenue", "clicks"),
    variant="buyer_id",
)
print(experiment.analyze(polars.read_csv(sys.argv[1]), control="old")["revenue"].effect_size)
"""
# A child's ru_maxrss starts at its parent's, and VmHWM does not.
_WITH_PEAK = """
import atexit, pathlib, runpy, sys
peak = lambda: pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
atexit.register(lambda: print(peak()))
runpy.run_module("budgetlab", run_name="__main__")
"""


def plain_candidates(first: int, items: int) -> pa.Table:
    """An ordinary A/B test: control gives every item to one buyer, and treatment to the other."""
    numbers = pa.array(np.repeat(np.arange(first, first + items), 2)).cast(pa.string())
    treated = np.tile([0, 1], items)
    return pa.table(
        {
            "item_id": pa.compute.binary_join_element_wise("imp", numbers, "-"),
            "buyer_id": BUYERS["buyer_id"].take(treated),
            "cost": np.ones(2 * items),
            "control": 1 - treated,
            "treatment": treated,
        }
    )


def plain_log(experiment: Experiment, folder: Path) -> pa.Table:
    """Draw a run, and give each served item its revenue and clicks, in no particular order."""
    experiment.design("bernoulli")
    experiment.assign(seed=1, out=folder / "served.parquet")
    served, rng = pyarrow.parquet.read_table(folder / "served.parquet"), np.random.default_rng(0)
    served = served.take(rng.permutation(len(served)))
    clicks = rng.poisson(np.where(pa.compute.equal(served["buyer_id"], "new"), 1.1, 1))
    revenue = rng.gamma(clicks, 2).round(2)
    return served.append_column("revenue", [revenue]).append_column("clicks", [clicks])


def _python(*arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def to_the_answer(folder: Path, rows: int = 1_000_000) -> Row:
    assigned, log = Experiment(folder / "assigned.duckdb"), folder / "log.csv"
    assigned.load(BUYERS, plain_candidates(0, rows))
    pyarrow.csv.write_csv(plain_log(assigned, folder), log)
    copies = [shutil.copy(assigned.path, folder / f"{k}.duckdb") for k in range(3)]

    def ours() -> float:
        _python("-m", "budgetlab", "ingest", path := copies.pop(), log)
        asked = ("estimate", path, "--ratio", "rpc=revenue/clicks", "--json")
        found = json.loads(_python("-m", "budgetlab", *asked))["estimates"]
        return float(next(row["effect"] for row in found if row["estimator"] == "hajek"))

    seconds, effect = best_time(ours)
    peer_seconds, peer_effect = best_time(lambda: float(_python("-c", _PEER, log)))
    require_same(effect / rows, peer_effect, 1e-9, "the effect on revenue")
    step = f"`ingest` and `estimate`, {rows:,} rows"
    return Row(step, seconds, peer_seconds, "s", 2, faster=False, note="tea-tasting with Polars")


def _coordinator_peak(folder: Path, address: str, rows: int, part_rows: int) -> float:
    """In MiB. Each file of the log has rows for every part of the market."""
    for name in ("candidates", "log"):
        (folder / name).mkdir(parents=True)
    starts = range(0, rows, part_rows)
    for first in starts:
        path = folder / "candidates" / f"{first}.parquet"
        pyarrow.parquet.write_table(plain_candidates(first, part_rows), path)
    experiment = Experiment(folder / "db", scheduler=address)
    experiment.load(BUYERS, folder / "candidates", parts=True)
    log = plain_log(experiment, folder)
    for first in starts:
        pyarrow.csv.write_csv(log[first : first + part_rows], folder / "log" / f"{first}.csv")
    asked = ("ingest", experiment.path, folder / "log", "--scheduler", address, "--json")
    result, _, peak = _python("-c", _WITH_PEAK, *asked).rstrip().rpartition("\n")
    require_same(json.loads(result)["observations"], rows, 0, "observations")
    shutil.rmtree(folder)
    return int(peak) / 1024


def on_the_workers(folder: Path, rows: int = 2_000_000) -> Row:
    with local_cluster(folder) as cluster:
        small, large = (
            _coordinator_peak(folder / str(size), cluster.address, size, rows // 2)
            for size in (rows, 10 * rows)
        )
    step, note = f"the coordinator's memory, {10 * rows:,} rows", f"itself with {rows:,} rows"
    return Row(step, large, small, "MiB", 1.5, faster=False, note=f"{note}; two workers")


def table() -> Iterator[object]:
    yield HEADER
    for measure in (to_the_answer, on_the_workers):
        with tempfile.TemporaryDirectory() as folder:
            yield measure(Path(folder))
