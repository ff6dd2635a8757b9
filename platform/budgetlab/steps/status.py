"""List the experiments in a file, with their designs and runs."""

from budgetlab.assembling import assemble
from budgetlab.results.tables import ExperimentStatus, RunStatus, Status
from budgetlab.store.catalog import Catalog
from budgetlab.store.database import Database
from budgetlab.store.records.design import Run
from budgetlab.store.records.market import StoredMarket


def _of_run(run: Run, estimated: set[int]) -> RunStatus:
    log = run.log
    return assemble(
        RunStatus,
        run,
        simulated=run.simulated,
        observations=log and log.observations,
        missing=log and log.missing,
        estimated=log is not None and log.log_key in estimated,
    )


def status(database: Database, only: str | None) -> Status:
    with database.read() as session:
        names = [each.experiment for each in session.records(StoredMarket, "catalog/experiments")]
        estimated = set(session.values("estimate/estimated"))
        catalogs = [Catalog.open(database, name) for name in (names if only is None else [only])]
    return Status(
        tuple(
            assemble(
                ExperimentStatus,
                catalog.market,
                designs=tuple(design.design for design in catalog.designs),
                runs=tuple(_of_run(run, estimated) for run in catalog.runs),
            )
            for catalog in catalogs
        )
    )
