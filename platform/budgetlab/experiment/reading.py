"""Turn stored rows back into results."""

from collections.abc import Sequence
from dataclasses import fields

import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted
from budgetlab.results.analysis import Analysis, Check, Estimate, Look, verdict_of
from budgetlab.results.base import from_row
from budgetlab.results.preparation import Design
from budgetlab.results.tables import ExperimentStatus, RunStatus, Status
from budgetlab.store.catalog import Catalog
from budgetlab.store.database import Database
from budgetlab.store.queries import Row


def design_result(catalog: Catalog, row: Row) -> Design:
    design: Design = from_row(Design, catalog.market | row)
    return design


def stored_checks(catalog: Catalog, run: Row) -> tuple[Check, ...]:
    return tuple(Check(**row) for row in catalog.rows("log/checks", log=run["log_key"]))


def analysis_of(
    catalog: Catalog, run: Row, alpha: float, tables: Sequence[pa.Table], looks: list[Row]
) -> Analysis:
    names = [name.name for name in fields(Estimate)]
    estimates = tuple(
        Estimate(*values)
        for table in tables
        for values in zip(*(table[name].to_pylist() for name in names), strict=True)
    )
    sequence, checks = tuple(Look(**look) for look in looks), stored_checks(catalog, run)
    if not estimates and run["missing"] and not run["missing_zero"]:
        expected = Check(
            "missing_rows",
            "warning",
            f"The run is still going: {run['missing']:,} served items have no row yet.",
        )
        checks = tuple(expected if check.name == expected.name else check for check in checks)
    verdict = verdict_of(estimates[0] if estimates else sequence[-1] if sequence else None, checks)
    return Analysis(run["run"], run["simulated"], alpha, verdict, checks, estimates, sequence)


def status_of(database: Database, only: str | None) -> Status:
    with database.read() as session:
        names = [row["experiment"] for row in session.rows("catalog/experiments")]
        estimated = {row["log_key"] for row in session.rows("estimate/estimated")}
    found = []
    for catalog in (Catalog.open(database, name) for name in (names if only is None else [only])):
        runs = tuple(
            from_row(RunStatus, run, estimated=run["log_key"] in estimated) for run in catalog.runs
        )
        designs = tuple(design["design"] for design in catalog.designs)
        found.append(from_row(ExperimentStatus, catalog.market, designs=designs, runs=runs))
    return Status(tuple(found))


def stored_prices(catalog: Catalog, name: str | None) -> dict[str, tuple[float, float]]:
    """Only `optimal` has prices in the units of the objective that `paced` follows."""
    optimal = [design for design in catalog.designs if design["method"] == "optimal"]
    design = optimal[-1] if optimal and name is None else catalog.design(name)
    if design["method"] != "optimal":
        raise BudgetlabError(
            f"The design {quoted(design['design'])} has no prices to start from.\n"
            "Solve that experiment with --method optimal."
        )
    rows = catalog.rows("design/prices", design=design["design_key"])
    return {row["buyer_id"]: (row["price"], row["item_price"]) for row in rows}
