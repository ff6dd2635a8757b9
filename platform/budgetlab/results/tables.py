"""Results that are rows or files: queries, the state of a database, and what was written."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, jsonable, quoted
from budgetlab.results.base import Block, Grid, Result

if TYPE_CHECKING:
    import pyarrow as pa

_SHOWN_ROWS = 1000


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return (
        "NULL"
        if value is None
        else value
        if isinstance(value, str)
        else json.dumps(value, ensure_ascii=False)
    )


@dataclass(frozen=True, repr=False)
class Rows(Result):
    """The answer to a query. Iterating gives a dict for each row."""

    _table: pa.Table

    def __len__(self) -> int:
        return len(self._table)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        from budgetlab.store.values import python_values

        for batch in self._table.to_batches(10_000):
            try:
                yield from (
                    dict(zip(batch.schema.names, row, strict=True))
                    for row in zip(*map(python_values, batch.columns), strict=True)
                )
            except (OverflowError, ValueError, TypeError) as error:
                raise BudgetlabError(
                    f"The query gave a value that Python cannot hold: {error}.\nCast it to VARCHAR."
                ) from None

    def to_dict(self) -> Any:
        return [jsonable(row) for row in self]

    def to_arrow(self) -> pa.Table:
        return self._table

    def _blocks(self) -> Iterable[Block]:
        import pyarrow as pa  # `status` shares this module, and needs no Arrow.

        kinds = self._table.schema.types
        numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
        text = [
            place for place, kind in enumerate(kinds) if not any(test(kind) for test in numeric)
        ]
        rows = [[*map(_cell, row.values())] for row in Rows(self._table[:_SHOWN_ROWS]).to_dict()]
        yield Grid(self._table.column_names, rows, text)
        if len(self) > _SHOWN_ROWS:
            yield f"The first {_SHOWN_ROWS:,} of {len(self):,} rows. CSV and JSON have them all."


@dataclass(frozen=True, repr=False)
class Written(Result):
    paths: tuple[Path, ...]

    def _records(self) -> list[dict[str, Any]]:
        return [{"path": str(path)} for path in self.paths]

    def _blocks(self) -> Iterable[Block]:
        return (f"Wrote {path}" for path in self.paths)


@dataclass(frozen=True, repr=False)
class Migrated(Result):
    before: str
    after: str
    backup: Path | None

    def _blocks(self) -> Iterable[Block]:
        if self.backup is None:
            return [f"The schema is up to date, at {self.after}."]
        return [f"Upgraded the schema from {self.before} to {self.after}. Backup: {self.backup}"]


@dataclass(frozen=True)
class RunStatus:
    run: str
    design: str | None
    throttle: str | None
    seed: int | None
    simulated: bool
    served: int | None
    observations: int | None
    missing: int | None
    estimated: bool


@dataclass(frozen=True)
class ExperimentStatus:
    experiment: str
    buyers: int
    items: int
    candidates: int
    has_outcomes: bool
    designs: tuple[str, ...]
    runs: tuple[RunStatus, ...]

    @property
    def next_command(self) -> str:
        if not self.runs:
            return "assign" if self.designs else "design"
        run = self.runs[-1]
        return (
            "report --out report.html"
            if run.estimated
            else "ingest"
            if run.observations is None or run.missing
            else "estimate"
        )


@dataclass(frozen=True, repr=False)
class Status(Result):
    experiments: tuple[ExperimentStatus, ...]

    def _records(self) -> list[dict[str, Any]]:
        return list(self.to_dict()["experiments"])

    def _blocks(self) -> Iterable[Block]:
        for each in self.experiments:
            sizes = ", ".join(
                counted(getattr(each, f"{noun}s"), noun) for noun in ("buyer", "item", "candidate")
            )
            yield (
                f"Experiment {quoted(each.experiment)}: "
                f"{sizes}{', with outcomes' if each.has_outcomes else ''}."
            )
            yield f"Designs: {', '.join(each.designs) or 'none'}."
            rows = [
                [
                    run.run + (" (simulated)" if run.simulated else ""),
                    run.design or "from elsewhere",
                    run.throttle or "",
                    "" if run.seed is None else str(run.seed),
                    *(
                        "" if n is None else f"{n:,}"
                        for n in (run.served, run.observations, run.missing)
                    ),
                    "yes" if run.estimated else "no",
                ]
                for run in each.runs
            ]
            headers = [
                "run",
                "design",
                "throttle",
                "seed",
                "served",
                "observed",
                "missing",
                "estimated",
            ]
            yield Grid(headers, rows, (0, 1, 2)) if rows else "Runs: none."
