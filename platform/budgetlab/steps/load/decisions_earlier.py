"""What an experiment has of its decision log already, and making way for more of it."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from budgetlab.allocation.propensity import Propensities
from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, listing, quoted
from budgetlab.inputs.reading.table import InputFile
from budgetlab.live.decisions import BUDGETS, CANDIDATES, ITEMS, ROLE, Tables
from budgetlab.live.records import FIRST_PERIOD
from budgetlab.store.catalog import Catalog
from budgetlab.store.changes import Changes
from budgetlab.store.queries import Query
from budgetlab.store.records.design import Run

# The tables that a load writes, by their owner. Whatever else hangs on these keys stays.
_REWRITTEN = {
    "market_key": ("experiments", "periods", "buyers", "items", "candidates"),
    "run_key": ("runs", "run_cells", "draws", "run_buyers"),
}


@dataclass(frozen=True)
class Earlier:
    catalog: Catalog
    log: InputFile
    outcome_files: tuple[InputFile, ...]
    run: Run | None  # None if it was dropped

    @classmethod
    def of(cls, catalog: Catalog) -> "Earlier | None":
        """None unless the experiment was loaded from a decision log."""
        stored = catalog.files(catalog.key) if catalog.found else []
        files = [InputFile(each.role, each.name, each.sha256, each.row_count) for each in stored]
        log = next((file for file in files if file.role == ROLE), None)
        run = next((run for run in catalog.runs if run.source == "live"), None)
        outcomes = tuple(file for file in files if file.role == "outcomes")
        return None if log is None else cls(catalog, log, outcomes, run)

    def has_everything(self) -> bool:
        """A dropped run has to be read again, and so do the times that 0.1 did not store."""
        return self.run is not None and self.catalog.table("live/timed")["timed"][0].as_py()

    def tables(self) -> Tables:
        assert self.run is not None
        catalog, keys = self.catalog, {"run": self.run.run_key, "design": self.run.design_key}
        names = [period.name for period in catalog.periods] or [FIRST_PERIOD]
        ends = [period.end_item for period in catalog.periods] or [catalog.market.items]
        period = pa.array(names).take(np.repeat(np.arange(len(ends)), np.diff([0, *ends])))
        return Tables(
            catalog.table("live/budgets", unnamed=FIRST_PERIOD).cast(BUDGETS),
            catalog.table("live/items").add_column(0, "period", [period]).cast(ITEMS),
            catalog.table("live/candidates", **keys).select(CANDIDATES.names).cast(CANDIDATES),
        )

    def expected_items(self) -> dict[str, int]:
        return {p.name: p.expected_items for p in self.catalog.periods if p.expected_items}

    def settled(self, candidates: int, buyers: int) -> Propensities:
        """Those of the periods that were over, which come first. The rest have NaN, and no K."""
        assert self.run is not None
        cells = self.catalog.table("live/settled_cells", run=self.run.run_key)
        rows = self.catalog.table("live/settled_buyers", run=self.run.run_key)
        found = Propensities(np.full(candidates, np.nan), np.zeros((buyers, 2, 2)))
        found.propensity[: len(cells)] = cells["propensity"].to_numpy()
        entries = [rows[name].to_numpy() for name in ("k_gained", "k_mixed", "k_mixed", "k_lost")]
        found.covariance[: len(rows)] = np.column_stack(entries).reshape(-1, 2, 2)
        return found

    def outcomes(self) -> pa.ChunkedArray:
        """Of the first candidates."""
        if not self.catalog.market.has_outcomes:
            return pa.chunked_array([], pa.float64())
        return self.catalog.table("live/outcomes")["outcome"]

    def make_way(self, changes: Changes) -> list[str]:
        """Queue the removal of all that the new load replaces or outdates."""
        catalog, run = self.catalog, self.run
        if others := [quoted(each.run) for each in catalog.runs if each is not run]:
            raise BudgetlabError(
                f"The experiment {quoted(catalog.name)} has runs that would not cover the new "
                f"items: {listing(others)}.\nRemove them with `budgetlab drop --run`, or load the "
                "log as a new experiment with -e."
            )
        keys = {"market_key": [catalog.key], "run_key": [run.run_key] if run else []}
        for owner, tables in _REWRITTEN.items():
            for table in tables if keys[owner] else ():
                slots = {"table": table, "owner": owner}
                changes.run(Query("catalog/delete", slots=slots), keys=keys[owner])
        changes.delete("owner_key", [catalog.key])
        changes.delete("design_key", [design.design_key for design in catalog.designs])
        outdated = [quoted(each.design) for each in catalog.designs if each.design != "paced"]
        note = (
            f"Removed {counted(len(outdated), 'design')} of the earlier items: {listing(outdated)}."
        )
        return [note] if outdated else []
