"""Algorithm 1 beside cvxpy, the allocator's speed, and what many periods cost it."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import HEADER, Row, best_time, require_same
from budgetlab import Allocator, Experiment
from budgetlab.design.conic import solve_conic
from budgetlab.design.online import solve_online
from budgetlab.design.problem import Settings, build_problem
from budgetlab.market import Market
from budgetlab.simulation.generator import Recipe, generate_market

_ECHO = """
import json, sys
with open(sys.argv[1], "ab", buffering=0) as log:
    for line in sys.stdin.buffer:
        item = json.loads(line)
        log.write(json.dumps(item).encode() + b"\\n")
        sys.stdout.buffer.write(line)
        sys.stdout.buffer.flush()
"""

_DECIDE = """
import json, sys, time, budgetlab
budgets, items = json.load(open(sys.argv[1]))
with budgetlab.Allocator(sys.argv[2], budgets, expected_items=len(items)) as allocator:
    start = time.process_time()
    for item in items:
        allocator.decide(*item)
    print(1e6 * (time.process_time() - start) / len(items))
"""
_RESUME = """
import sys, time, tracemalloc, budgetlab
budgetlab.Allocator(sys.argv[1] + ".warm", {"a": 1}, expected_items=1).close()
start = time.process_time()
budgetlab.Allocator(sys.argv[1]).close()
print(time.process_time() - start)
tracemalloc.start()
budgetlab.Allocator(sys.argv[1]).close()
print(tracemalloc.get_traced_memory()[1] / 2**20)
"""
_RELEASE = "b7c8744"


def _printed(script: str, *arguments: Path, **environment: str) -> list[float]:
    command = [sys.executable, "-c", script, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, check=True)
    return [*map(float, done.stdout.split())]


def _online_row() -> Row:
    market, _ = generate_market(Recipe(14_000, 6000), 0)
    problem = build_problem(market, Settings("online"))
    solve_online(build_problem(generate_market(Recipe(20, 3), 0)[0], Settings("online")))
    seconds, solution = best_time(lambda: solve_online(problem), 1)
    steps = []
    for i in range(700, 14_000, 1400):
        start, end = problem.item_start[i - 1 : i + 1]
        columns = {
            name: getattr(problem, name)[:end] for name in ("buyer", "cost", "weight", "lower")
        }
        step = replace(
            problem,
            item_start=problem.item_start[: i + 1],
            limits=problem.limits * i / 14_000,
            capacity=problem.capacity[:i],
            **columns,
        )
        timed = [
            best_time(lambda s=solver, p=step: solve_conic(p, s), 1)
            for solver in ("CLARABEL", "ECOS")
        ]
        require_same(solution.probability[start], timed[0][1].probability[start], 0.01, f"row {i}")
        steps.append(min(taken for taken, _ in timed))
    return Row(
        "`online` at 14,000 × 6,000",
        seconds,
        14_000 * float(np.mean(steps)),
        "s",
        100,
        note="the peer is cvxpy, timed on 10 evenly spaced steps",
    )


def _items(market: Market) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    columns = {
        name: getattr(market, name) for name in ("cost", "control", "treatment", "mean", "sd")
    }
    for i, (start, stop) in enumerate(pairwise(market.item_start.tolist())):
        yield (
            f"item-{i}",
            [
                {"buyer_id": f"buyer-{market.buyer[e]}"}
                | {name: float(column[e]) for name, column in columns.items()}
                for e in range(start, stop)
            ],
        )


def _case(items: int) -> tuple[Market, dict[str, float]]:
    market, _ = generate_market(Recipe(items, 1000, predictable=0.5), 0)
    return market, {f"buyer-{j}": budget for j, budget in enumerate(market.budget.tolist())}


def _latencies(folder: Path, items: int) -> list[float]:
    (market, budgets), taken = _case(items), np.empty(items)
    with Allocator(folder / f"log-{items}", budgets, expected_items=items) as allocator:
        for i, item in enumerate(_items(market)):
            start = time.perf_counter()
            allocator.decide(*item)
            taken[i] = time.perf_counter() - start
    return list(1e6 * np.quantile(taken, [0.5, 0.99, 1]))


def _stream_row(folder: Path) -> Row:
    count = 300_000
    (market, budgets), lines, log = _case(count), folder / "lines", folder / "log"
    lines.write_text(
        "".join(json.dumps({"item_id": i, "candidates": c}) + "\n" for i, c in _items(market))
    )
    (folder / "buyers").write_text(
        "buyer_id,budget\n" + "".join(f"{b},{v}\n" for b, v in budgets.items())
    )

    def rate(*arguments: object) -> float:
        log.unlink(missing_ok=True)
        with lines.open("rb") as given, (folder / "answers").open("w+b") as answers:
            command = [sys.executable, *map(str, arguments)]
            seconds, _ = best_time(
                lambda: subprocess.run(
                    command, stdin=given, stdout=answers, stderr=subprocess.DEVNULL, check=True
                ),
                1,
            )
        require_same(log.read_bytes().count(b'"item_id"'), count, 0, "logged lines")
        return 1e6 * seconds / count

    ours = rate(
        "-m", "budgetlab", "stream", log, "--buyers", folder / "buyers", "--expected-items", count
    )
    return Row(
        "`stream`, start-up included",
        ours,
        rate("-c", _ECHO, log),
        "µs a line",
        5,
        faster=False,
        note="the peer parses, logs and echoes",
    )


def release_row(folder: Path, count: int = 100_000) -> Row | str:
    name, archive = "a decision, beside the first release", folder / "release.tar"
    command = ["git", "archive", "-o", str(archive), _RELEASE, "platform"]
    if not shutil.which("git") or subprocess.run(command, capture_output=True).returncode:
        return f"| {name} | skipped: it needs the repository's history |"
    shutil.unpack_archive(archive, folder, filter="data")
    market, budgets = _case(count)
    (folder / "case").write_text(json.dumps([budgets, [*_items(market)]]))
    turns = [
        _printed(_DECIDE, folder / "case", folder / f"{turn}-{len(where)}", **where)
        for turn in range(3)
        for where in ({}, {"PYTHONPATH": str(folder / "platform")})
    ]
    return Row(name, min(turns[::2])[0], min(turns[1::2])[0], "µs", 1.2, faster=False)


def period_rows(folder: Path, count: int = 20_000) -> Iterator[Row]:
    (market, budgets), log = _case(count), folder / "periods"
    items = [*_items(market)]
    with Allocator(log, budgets, expected_items=count) as allocator:
        for day in range(1, 31):
            allocator.open_period(f"day {day}", budgets)
            for item, candidates in items:
                allocator.decide(f"{day}/{item}", candidates)
            if day in (3, 29):
                shutil.copy(log, folder / f"after-{day}")
    late, early = (_printed(_RESUME, path) for path in (log, folder / "after-3"))
    yield Row("time to resume after 30 periods, beside 3", late[0], early[0], "s", 1.5, False)
    yield Row("peak memory in resuming, the same", late[1], early[1], "MiB", 1.5, False)
    daily, once = (Experiment(folder / f"{name}.duckdb") for name in ("daily", "once"))
    daily.load(decisions=folder / "after-29")
    ours, peer = (best_time(lambda e=each: e.load(decisions=log), 1)[0] for each in (daily, once))
    yield Row("catching up with the 30th period, beside one load of all", ours, peer, "s", 2)


def table() -> Iterator[object]:
    yield HEADER
    yield _online_row()
    with tempfile.TemporaryDirectory() as name:
        small, large = (_latencies(Path(name), items) for items in (100_000, 1_000_000))
        slowest = f"the slowest took {large[2] / 1000:.0f} ms, and {small[2] / 1000:.0f} ms"
        for k, what in enumerate(("median", "99th percentile")):
            yield Row(
                f"a decision's {what}, a million items beside 100,000",
                large[k],
                small[k],
                "µs",
                1.5,
                False,
                slowest * k,
            )
        yield _stream_row(Path(name))
        yield release_row(Path(name))
        yield from period_rows(Path(name))
