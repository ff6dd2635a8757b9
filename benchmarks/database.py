"""Starting, querying, loading and estimating beside bare DuckDB. ITEMS sets the size."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import duckdb

import budgetlab
from benchmarks.harness import HEADER, Row, best_time, require_same
from budgetlab.simulation.generator import Recipe, generate_market
from budgetlab.steps.generate import market_tables
from budgetlab.store.outputs import write_file

ITEMS = int(os.environ.get("ITEMS") or 2_500_000)
_JOIN_AND_SUM = """
    SELECT sum((treatment - control) * utility / propensity)
    FROM log JOIN candidates USING (item_id, buyer_id)
"""


def _load_rows(folder: Path) -> Iterator[Row]:
    tables = market_tables(*generate_market(Recipe(ITEMS, ITEMS // 100, predictable=0.5), 0))
    path = folder / "load.duckdb"
    for kind in ("csv", "parquet"):
        files = {name: folder / f"{name}.{kind}" for name in ("buyers", "candidates")}
        for name, file in files.items():
            write_file(file, file.name, [tables[name]])

        def ours(files: dict[str, Path] = files) -> int:
            path.unlink(missing_ok=True)
            return budgetlab.Experiment(path).load(files["buyers"], files["candidates"]).candidates

        def peer(file: Path = files["candidates"]) -> int:
            path.unlink(missing_ok=True)
            with duckdb.connect(path) as connection:
                return int(
                    connection.execute(f"CREATE TABLE candidates AS FROM '{file}'").fetchall()[0][0]
                )

        (seconds, rows), (peer_seconds, peer_rows) = best_time(ours, 2), best_time(peer, 2)
        require_same(rows, peer_rows, 0, "rows")
        yield Row(
            f"`load` of {rows:,} candidates, {kind}", seconds, peer_seconds, "s", 4, faster=False
        )


def _estimate_rows(folder: Path) -> Iterator[Row]:
    tables = market_tables(*generate_market(Recipe(ITEMS, 500, predictable=0.5), 0))
    experiment, bare = budgetlab.Experiment(folder / "estimate.duckdb"), folder / "bare.duckdb"
    experiment.load(tables["buyers"], tables["candidates"], outcomes=tables["outcomes"])
    experiment.design()
    for throttle in ("random", "skip"):
        run = experiment.assign(seed=1, throttle=throttle).run
        observations = experiment.ingest(simulated=True).observations
        log = experiment.query(
            "SELECT item_id, buyer_id, value AS utility, propensity FROM observations "
            f"JOIN assignments USING (experiment, run, item_id, buyer_id) WHERE run = '{run}' "
            "ORDER BY item_id"
        )
        with duckdb.connect(bare) as connection:
            for name, table in (("log", log.to_arrow()), ("candidates", tables["candidates"])):
                connection.execute(f"DROP TABLE IF EXISTS {name}")
                connection.from_arrow(table).create(name)

        def peer() -> float:
            with duckdb.connect(bare, read_only=True) as connection:
                return float(connection.execute(_JOIN_AND_SUM).fetchall()[0][0])

        (seconds, analysis), (peer_seconds, effect) = (
            best_time(experiment.estimate),
            best_time(peer),
        )
        ht = next(row for row in analysis.estimates if row.estimator == "ht")
        require_same(ht.effect or 0, effect, 1e-9, "ht")
        note = "the peer gives only `ht`'s effect" + (
            "; with the confidence sequence" if analysis.looks else ""
        )
        yield Row(
            f"`estimate` on {observations:,} observations, `{throttle}`",
            seconds,
            peer_seconds,
            "s",
            4,
            False,
            note,
        )


def _command_rows(folder: Path) -> Iterator[Row]:
    def timed(*command: object) -> tuple[float, bytes]:
        return best_time(lambda: subprocess.check_output([*map(str, command)], cwd=folder), 15)

    program, python = Path(sys.executable).with_name("budgetlab"), (sys.executable, "-c")
    ours, peer = timed(program, "--help")[0], timed(*python, "import click")[0]
    yield Row("`budgetlab --help`", ours, peer, "s", 3, faster=False)

    tables = market_tables(*generate_market(Recipe(100_000, 1000), 0))
    budgetlab.Experiment(folder / "query.duckdb").load(tables["buyers"], tables["candidates"])
    sql = "SELECT count(*) FROM buyers"
    script = (
        f"import duckdb; print(duckdb.connect('query.duckdb', True).execute('{sql}').fetchone()[0])"
    )
    ours, answer = timed(program, "query", "query.duckdb", sql)
    peer, expected = timed(*python, script)
    require_same(int(answer.split()[-1]), int(expected), 0, "buyers")
    yield Row("a trivial `query`", ours, peer, "s", 2.5, faster=False)


def table() -> Iterator[object]:
    yield HEADER
    with tempfile.TemporaryDirectory() as folder:
        yield from _command_rows(Path(folder))
        yield from _load_rows(Path(folder))
        yield from _estimate_rows(Path(folder))
