"""The public face of an experiment. Each method hands its arguments to one step.

Steps are imported when they are used, so that no command waits for libraries it does not need.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, Unpack

from budgetlab.files import PathLike
from budgetlab.names import several
from budgetlab.store.catalog import require_name
from budgetlab.store.database import Database
from budgetlab.store.target import Target

if TYPE_CHECKING:
    from budgetlab.inputs.reading.sources import Sources
    from budgetlab.results.analysis import Analysis
    from budgetlab.results.comparison import Comparison
    from budgetlab.results.design import Assigned, Design
    from budgetlab.results.log import Dropped, Ingested
    from budgetlab.results.market import Loaded
    from budgetlab.results.plan import Plan
    from budgetlab.results.simulation import Simulation
    from budgetlab.results.tables import Migrated, Rows, Status, Written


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
    def _target(self) -> Target:
        return Target(Database(Path(self.path)), self.name, self.scheduler)

    def load(
        self,
        buyers: Sources | None = None,
        candidates: Sources | None = None,
        *,
        items: Sources | None = None,
        outcomes: Sources | None = None,
        control_score: str | None = None,
        treatment_score: str | None = None,
        control_price: str | None = None,
        treatment_price: str | None = None,
        control_weight: str | None = None,
        treatment_weight: str | None = None,
        control_reserve: str | None = None,
        treatment_reserve: str | None = None,
        control_pacing: str | None = None,
        treatment_pacing: str | None = None,
        budget_period: str | None = None,
        decisions: PathLike | None = None,
        parts: bool = False,
        replace: bool = False,
        **reading: Unpack[Reading],
    ) -> Loaded:
        """Load a market from paths or data frames, or from an allocator's `decisions` log."""
        from budgetlab.inputs.layout import ReadOptions
        from budgetlab.steps.load import LoadOptions, load

        asked = LoadOptions(
            buyers=buyers,
            candidates=candidates,
            items=items,
            outcomes=outcomes,
            control_score=control_score,
            treatment_score=treatment_score,
            control_price=control_price,
            treatment_price=treatment_price,
            control_weight=control_weight,
            treatment_weight=treatment_weight,
            control_reserve=control_reserve,
            treatment_reserve=treatment_reserve,
            control_pacing=control_pacing,
            treatment_pacing=treatment_pacing,
            budget_period=budget_period,
            decisions=decisions,
            parts=parts,
            replace=replace,
        )
        return load(self._target, asked, ReadOptions(**reading))

    def design(
        self,
        method: str = "optimal",
        *,
        name: str | None = None,
        solver: str = "dual",
        rho: float = 0.25,
        floor: float = 0.2,
        treatment_share: float = 0.5,
        exposure: float | None = None,
        prices: Mapping[str, tuple[float, float]] | None = None,
        expected_items: int | None = None,
    ) -> Design:
        """Solve and store a design. `paced` may start from an earlier design's `prices`."""
        from budgetlab.design.problem import Settings
        from budgetlab.steps.design import DesignOptions, design

        settings = Settings(method, rho, floor, treatment_share, exposure)
        name = method if name is None else name
        asked = DesignOptions(
            settings=settings,
            name=name,
            solver=solver,
            prices=prices,
            expected_items=expected_items,
        )
        return design(self._target, asked)

    def prices(self, design: str | None = None) -> dict[str, tuple[float, float]]:
        """Each buyer's price of a unit of budget and of one item, to start `paced` from."""
        from budgetlab.steps.design import prices

        return prices(self._target, design)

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
        from budgetlab.steps.plan import plan

        return plan(
            self._target, design, effect=effect, alpha=alpha, power=power, throttle=throttle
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
        from budgetlab.steps.simulate import SimulateOptions, simulate

        asked = SimulateOptions(
            designs=several(designs), trials=trials, seed=seed, throttle=throttle, alpha=alpha
        )
        return simulate(self._target, asked)

    def compare(
        self, design: str | None = None, *, trials: int = 1000, seed: int = 0
    ) -> Comparison:
        """Simulate the ordinary A/B tests beside a design, and store their bias and spread."""
        from budgetlab.steps.compare import compare

        return compare(self._target, design, trials, seed)

    def assign(
        self,
        design: str | None = None,
        *,
        run: str | None = None,
        seed: int | None = None,
        throttle: str | None = None,
        out: PathLike | None = None,
    ) -> Assigned:
        """Draw and throttle a run. `out` lists what to serve, and with two prices the charge."""
        from budgetlab.steps.assign import AssignOptions, assign

        asked = AssignOptions(design=design, run=run, seed=seed, throttle=throttle, out=out)
        return assign(self._target, asked)

    def ingest(
        self,
        logs: Sources | None = None,
        *,
        simulated: bool = False,
        run: str | None = None,
        missing: str | None = None,
        repeats: str = "refuse",
        events: bool = False,
        count: str | None = None,
        overlap: str = "refuse",
        outgrown: Sequence[str] = (),
        **reading: Unpack[Reading],
    ) -> Ingested:
        """Add pieces of a log to a run. `missing` may be "zero", and `repeats` "sum".

        `outgrown` has the SHA-256 of stored files. Each goes if one of the `logs` begins with it.
        """
        from budgetlab.inputs.layout import ReadOptions
        from budgetlab.steps.ingest import IngestOptions, ingest

        asked = IngestOptions(
            logs=logs,
            simulated=simulated,
            run=run,
            missing=missing,
            repeats=repeats,
            events=events,
            count=count,
            overlap=overlap,
            outgrown=outgrown,
        )
        return ingest(self._target, asked, ReadOptions(**reading))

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
        lower_is_better: str | Sequence[str] = (),
        guardrails: str | Sequence[str] = (),
        caps: Mapping[str, float | str] | None = None,
    ) -> Analysis:
        """Estimate the effect and decide. `so_far` holds however often one looks."""
        from budgetlab.analysis.question import Question
        from budgetlab.steps.estimate import estimate

        question = Question(
            by=several(by),
            metrics=several(metrics),
            utility=utility,
            ratios=dict(ratios or {}),
            alpha=alpha,
            so_far=so_far,
            lower_is_better=several(lower_is_better),
            guardrails=several(guardrails),
            caps={name: str(cap) for name, cap in (caps or {}).items()},
        )
        return estimate(self._target, run, question)

    def report(
        self, out: PathLike, *, run: str | None = None, design: str | None = None
    ) -> Written:
        """Write one self-contained HTML file: a run's result, or a design's plan."""
        from budgetlab.steps.report import report

        return report(self._target, Path(out), run, design)

    def query(self, sql: str, *, all_experiments: bool = True) -> Rows:
        """Run one SELECT, which can neither write nor read other files."""
        from budgetlab.steps.query import query

        return query(self._target.database, sql, None if all_experiments else self.name)

    def status(self, *, all_experiments: bool = True) -> Status:
        """The experiments in the file, with their designs and runs."""
        from budgetlab.steps.status import status

        return status(self._target.database, None if all_experiments else self.name)

    def export(
        self,
        out: PathLike,
        *,
        format: str | None = None,
        tables: str | Sequence[str] = (),
        replace: bool = False,
    ) -> Written:
        """Write the public tables into a folder, or a snapshot of the whole file."""
        from budgetlab.steps.export import export

        return export(self._target, Path(out), format, several(tables), replace)

    def drop(
        self,
        *,
        file: PathLike | None = None,
        run: str | None = None,
        design: str | None = None,
        all: bool = False,
        confirm: Callable[[Dropped], bool] | None = None,
    ) -> Dropped:
        """Take back a file, a run, a design or `all` of the experiment, with what came of it.

        `confirm` is shown what will go, and may refuse.
        """
        from budgetlab.steps.drop import DropOptions, drop

        asked = DropOptions(file=file, run=run, design=design, all=all, confirm=confirm)
        return drop(self._target, asked)

    def migrate(self) -> Migrated:
        """Upgrade the file's schema, after a backup. Every other call does so when it must."""
        from budgetlab.results.tables import Migrated

        return Migrated(*self._target.database.migrate())
