"""The public face of an experiment. Each method checks its arguments and calls one step.

Steps are imported when they are used, so that no command waits for libraries it does not need.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict, Unpack

from budgetlab.errors import reassuring, require, require_choice, require_seed
from budgetlab.experiment.work import working
from budgetlab.files import PathLike
from budgetlab.loading.layout import ReadOptions
from budgetlab.loading.reading.sources import STDIN, Sources
from budgetlab.names import EXPORT_FORMATS, THROTTLES
from budgetlab.results.analysis import Analysis, Ingested
from budgetlab.results.preparation import Assigned, Design, Loaded, Plan, Simulation
from budgetlab.results.tables import Migrated, Rows, Status, Written
from budgetlab.store.catalog import Catalog, require_name
from budgetlab.store.database import Database


class Reading(TypedDict, total=False):
    """How to read inputs. Each key is the command-line option of the same name."""

    columns: Mapping[str, str]
    decimal: str | None
    date_order: str | None
    timezone: str | None
    encoding: str | None
    delimiter: str | None
    sheet: str | None
    source: str | None


def _several(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else [*dict.fromkeys(names)]


def _require_valid(throttle: str | None = None, alpha: float = 0.05) -> None:
    require_choice("throttle", throttle or "random", THROTTLES)
    require(1e-12 <= alpha < 1, f"alpha must be at least 1e-12 and below 1, not {alpha}.")


@dataclass(frozen=True)
class Experiment:
    """One experiment in a DuckDB file. The file is held only during a call.

    `scheduler` is the address of a Dask scheduler; without it, everything runs on this machine.
    """

    path: PathLike
    name: str = "default"
    scheduler: str | None = None

    def __post_init__(self) -> None:
        require_name("experiment", self.name)

    @property
    def _database(self) -> Database:
        return Database(Path(self.path))

    def _open(self) -> Catalog:
        return Catalog.open(self._database, self.name)

    def load(
        self,
        buyers: Sources | None = None,
        candidates: Sources | None = None,
        *,
        items: Sources | None = None,
        outcomes: Sources | None = None,
        control_score: str | None = None,
        treatment_score: str | None = None,
        decisions: PathLike | None = None,
        parts: bool = False,
        replace: bool = False,
        **reading: Unpack[Reading],
    ) -> Loaded:
        """Load a market from paths or data frames, or from an allocator's `decisions` log."""
        from budgetlab.experiment.loading import load_market, require_room
        from budgetlab.loading.buyers import read_buyers
        from budgetlab.loading.candidates import MarketSources

        options, given = ReadOptions(**reading), (buyers, candidates, items, outcomes)
        scores = {
            k: v
            for k, v in (("control", control_score), ("treatment", treatment_score))
            if v is not None
        }
        require(
            sum(isinstance(each, str) and each == STDIN for each in given) < 2,
            "Only one input can be standard input.",
        )
        require(parts or self.scheduler is None, "Loading uses a cluster only with --parts.")
        with reassuring("Nothing was loaded."):
            catalog = Catalog.peek(self._database, self.name)
            require_room(catalog, replace)
            if decisions is not None:
                from budgetlab.experiment.loading_live import load_decisions

                alone = all(each is None for each in given[:3]) and not (scores or parts)
                require(alone, "A decision log is a whole market: only --outcomes can go with it.")
                return load_decisions(catalog, Path(decisions), outcomes, options)
            require(
                buyers is not None and candidates is not None,
                "Give --buyers and --candidates, or --decisions.",
            )
            assert buyers is not None and candidates is not None
            market = (
                catalog,
                read_buyers(buyers, options),
                MarketSources(candidates, items, outcomes, scores),
                options,
            )
            if parts:
                from budgetlab.experiment.loading_parts import load_parts

                return load_parts(*market, self.scheduler)
            return load_market(*market)

    def design(
        self,
        method: str = "optimal",
        *,
        name: str | None = None,
        solver: str = "dual",
        rho: float = 0.25,
        floor: float = 0.2,
        treatment_share: float = 0.5,
        prices: Mapping[str, tuple[float, float]] | None = None,
        expected_items: int | None = None,
    ) -> Design:
        """Solve and store a design. `paced` may start from an earlier design's `prices`."""
        from budgetlab.design.methods import check_solver
        from budgetlab.design.problem import Settings
        from budgetlab.experiment.designing import make_design

        settings, name = (
            Settings(method, rho, floor, treatment_share),
            method if name is None else name,
        )
        check_solver(method, solver)
        require_name("design", name)
        require(
            method == "paced" or (prices is None and expected_items is None),
            "Prices and expected items apply only to the method paced.",
        )
        require(
            method == "bernoulli" or treatment_share == 0.5,
            "The treatment share applies only to the method bernoulli.",
        )
        require(
            expected_items is None or 1 <= expected_items < 2**53,
            "Expected items must be at least 1.",
        )
        with working(self._open(), self.scheduler) as work:
            return make_design(work, name, settings, solver, prices, expected_items)

    def prices(self, design: str | None = None) -> dict[str, tuple[float, float]]:
        """Each buyer's price of a unit of budget and of one item, to start `paced` from."""
        from budgetlab.experiment.reading import stored_prices

        return stored_prices(self._open(), design)

    def plan(
        self,
        design: str | None = None,
        *,
        effect: float | None = None,
        alpha: float = 0.05,
        power: float = 0.8,
        throttle: str | None = None,
    ) -> Plan:
        """The detectable effect, the power for `effect`, the traffic it needs, and the cost."""
        from budgetlab.design.problem import default_throttle
        from budgetlab.experiment.planning import make_plan

        _require_valid(throttle, alpha)
        require(alpha < power < 1, f"The power must be above alpha and below 1, not {power}.")
        require(effect is None or math.isfinite(effect), "The effect must be a finite number.")
        with working(self._open(), self.scheduler) as work:
            row = work.catalog.design(design)
            return make_plan(
                work, row, throttle or default_throttle(row["method"]), effect, alpha, power
            )

    def simulate(
        self,
        designs: str | Sequence[str] = (),
        *,
        trials: int = 2000,
        seed: int = 0,
        throttle: str | None = None,
        alpha: float = 0.05,
    ) -> Simulation:
        """Repeat draw, throttle, observe and estimate, and store how each estimator behaves."""
        from budgetlab.experiment.simulating import simulate_designs

        _require_valid(throttle, alpha)
        require_seed(seed)
        require(trials >= 2, f"Simulating needs at least 2 trials, not {trials}.")
        with working(self._open()) as work:
            rows = [work.catalog.design(name) for name in _several(designs)] or [
                work.catalog.design(None)
            ]
            return simulate_designs(work, rows, trials, seed, throttle, alpha, self.scheduler)

    def assign(
        self,
        design: str | None = None,
        *,
        run: str | None = None,
        seed: int | None = None,
        throttle: str | None = None,
        out: PathLike | None = None,
    ) -> Assigned:
        """Draw and throttle a run. `out` gets item_id and buyer_id for the items to serve."""
        from budgetlab.experiment.assigning import assign_run
        from budgetlab.experiment.exporting import output_path

        _require_valid(throttle)
        require_seed(0 if seed is None else seed)
        with working(self._open(), self.scheduler) as work:
            path = None if out is None else output_path(self._database, Path(out))
            return assign_run(
                work, design, run, None if seed is None else int(seed), throttle, path
            )

    def ingest(
        self,
        logs: Sources | None = None,
        *,
        simulated: bool = False,
        run: str | None = None,
        missing: str | None = None,
        repeats: str = "refuse",
        **reading: Unpack[Reading],
    ) -> Ingested:
        """Add pieces of a log to a run. `missing` may be "zero", and `repeats` "sum"."""
        from budgetlab.experiment.ingesting import ingest_logs, ingest_outcomes

        require((logs is None) == simulated, "Give either a log or --simulated.")
        require_choice("rule for missing rows", missing or "refuse", ("zero", "refuse"))
        require_choice("rule for repeats", repeats, ("sum", "refuse"))
        with reassuring("Nothing was ingested."), working(self._open(), self.scheduler) as work:
            if logs is None:
                return ingest_outcomes(work, run)
            return ingest_logs(work, logs, ReadOptions(**reading), run, missing, repeats == "sum")

    def estimate(
        self,
        run: str | None = None,
        *,
        by: str | Sequence[str] = (),
        metrics: str | Sequence[str] = (),
        utility: str | None = None,
        ratios: Mapping[str, str] | None = None,
        alpha: float = 0.05,
        so_far: bool = False,
    ) -> Analysis:
        """Estimate and store the effect. `so_far` gives only the confidence sequence."""
        from budgetlab.experiment.estimating import Question, estimate_run

        _require_valid(alpha=alpha)
        question = Question(
            _several(by), _several(metrics), utility, dict(ratios or {}), alpha, so_far
        )
        with working(self._open(), self.scheduler) as work:
            return estimate_run(work, work.catalog.run(run), question)

    def report(
        self, out: PathLike, *, run: str | None = None, design: str | None = None
    ) -> Written:
        """Write one self-contained HTML file: a run's result, or a design's plan."""
        from budgetlab.experiment.exporting import output_path
        from budgetlab.experiment.reporting import write_report

        require(run is None or design is None, "Report on a run or on a design's plan, not both.")
        with working(self._open(), self.scheduler) as work:
            return write_report(work, output_path(self._database, Path(out)), run, design)

    def query(self, sql: str, *, all_experiments: bool = True) -> Rows:
        """Run one SELECT, which can neither write nor read other files."""
        from budgetlab.experiment.exporting import run_query

        return run_query(self._database, sql, None if all_experiments else self.name)

    def status(self, *, all_experiments: bool = True) -> Status:
        from budgetlab.experiment.reading import status_of

        return status_of(self._database, None if all_experiments else self.name)

    def export(
        self,
        out: PathLike,
        *,
        format: str | None = None,
        tables: str | Sequence[str] = (),
        replace: bool = False,
    ) -> Written:
        """Write the public tables into a folder, or a snapshot of the whole file."""
        from budgetlab.experiment.exporting import export_snapshot, export_tables

        path = Path(out)
        kind = format or {".duckdb": "duckdb", ".db": "duckdb"}.get(path.suffix, "parquet")
        require_choice("format", kind, EXPORT_FORMATS)
        if kind == "duckdb":
            require(not tables, "A snapshot holds the whole file, so it takes no --table.")
            return export_snapshot(self._database, path, replace)
        return export_tables(self._open(), path, kind, _several(tables))

    def migrate(self) -> Migrated:
        """Upgrade the file's schema, after a backup. Every other call does so when it must."""
        return Migrated(*self._database.migrate())
