"""The whole file for a plain DuckDB client: as a copy, or as SQL that reads its parts in place."""

from pathlib import Path

from budgetlab.errors import BudgetlabError
from budgetlab.files import replacing
from budgetlab.formatting import quoted
from budgetlab.progress import stage, tracked
from budgetlab.results.tables import Written
from budgetlab.store import locks
from budgetlab.store.connections import has_writer, journal_of
from budgetlab.store.copying import copy_database
from budgetlab.store.database import Database, require_checkpoint
from budgetlab.store.matrices import MATRICES
from budgetlab.store.outputs import output_path
from budgetlab.store.part_files import PartFiles, markets_in_parts
from budgetlab.store.views import Views, WithParts

_MOST_CANDIDATES = 2**31 - 1


def _add_parts(copy: Database, views: Views, markets: list[PartFiles]) -> None:
    for files in markets:
        if files.market.candidates > _MOST_CANDIDATES:
            raise BudgetlabError(
                f"The experiment {quoted(files.market.experiment)} has more than "
                f"{_MOST_CANDIDATES:,} candidates, which one file cannot hold.\n"
                "Read its parts in place, with --format sql."
            )
    inserts = [
        f"INSERT INTO _store.{matrix} {select}"
        for market in markets
        for matrix in MATRICES
        for select in market.selects(matrix, views.columns(matrix))
    ]
    with copy.write() as session:
        for statement in tracked(inserts, "Copying the parts", len(inserts)):
            session.raw.execute(statement)
        session.run("catalog/in_one_file")


def _open_clients(out: Path) -> tuple[str, ...]:
    if locks.descriptors(out):
        return (
            f"This process still has the old {out} open, and DuckDB gives that one to new "
            "connections too. Close every connection to it, then connect again. Whatever is "
            "written to the old one is lost.",
        )
    if locks.is_database(out) and has_writer(out):
        return (
            f"Another program has the old {out} open for writing, and whatever it writes there "
            "is lost. Close it, and open the new one read-only.",
        )
    return ()


def write_snapshot(database: Database, out: Path, replace: bool) -> Written:
    if out.exists() and (not replace or (database.path.exists() and out.samefile(database.path))):
        raise BudgetlabError(
            f"{out} exists. It was left untouched.\n"
            "Name a new file, or pass --replace for an old snapshot."
        )
    warnings = _open_clients(out)
    with stage("Copying the database"), database.read() as session:
        markets = markets_in_parts(database, session, None)
        with replacing(out, named=bool(markets) or journal_of(database.path).exists()) as draft:
            copy_database(database.path, draft)
            if markets:
                try:
                    _add_parts(Database(draft), Views(session), markets)
                    require_checkpoint(draft, out)
                finally:
                    journal_of(draft).unlink(missing_ok=True)
            journal_of(out).unlink(missing_ok=True)
    return Written((out,), warnings=warnings)


def write_script(database: Database, out: Path) -> Written:
    with database.read() as session:
        views, markets = Views(session), markets_in_parts(database, session, None)
        statements = views.script(views.every(), WithParts(views, markets))
    with replacing(output_path(database, out)) as draft:
        heading = (
            "-- Run this in a DuckDB client that has opened the database, to see its parts too.\n"
        )
        draft.write_text(heading + "".join(f"{each};\n" for each in statements), encoding="utf-8")
    return Written((out,))
