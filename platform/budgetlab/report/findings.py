"""All that a report is made from."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from budgetlab.results.analysis import Analysis
from budgetlab.results.comparison import ComparedTest
from budgetlab.results.design import Design
from budgetlab.results.plan import Plan
from budgetlab.results.simulation import Simulated
from budgetlab.store.records.design import Run, StoredDesign
from budgetlab.store.records.market import StoredMarket


@dataclass(frozen=True)
class ListedFile:
    role: str
    name: str
    sha256: str
    row_count: int


@dataclass(frozen=True)
class ExperimentFile:
    number: int
    name: str
    text: str


@dataclass(frozen=True)
class Findings:
    market: StoredMarket
    run: Run | None
    settings: StoredDesign | None  # the design as it is stored
    design: Design | None
    plan: Plan | None
    analysis: Analysis | None
    spend: pa.Table  # a row for each buyer and period
    periods: Sequence[str]
    comparisons: Sequence[ComparedTest]
    simulations: Sequence[Simulated]
    files: Sequence[ListedFile]
    experiment_files: Sequence[ExperimentFile]  # the latest, if there is one
