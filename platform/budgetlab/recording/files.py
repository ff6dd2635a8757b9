"""Record which files a market or a run was read from."""

from budgetlab.assembling import assemble
from budgetlab.inputs.money import is_market_money
from budgetlab.inputs.reading.table import InputFile
from budgetlab.store.changes import Changes
from budgetlab.store.records import now
from budgetlab.store.records.log import StoredFile


def record_files(
    changes: Changes, owner: int, files: tuple[InputFile, ...], first: int = 0
) -> None:
    read_at = now()
    rows = [
        assemble(
            StoredFile,
            file,
            owner_key=owner,
            number=first + k,
            row_count=file.rows,
            read_at=read_at,
        )
        for k, file in enumerate(files)
    ]
    changes.insert("files", rows)
    # The parts of a market say the same many times over. A log's units stay with its files.
    money = {(u.header, u.currency): u for file in files for u in file.units if is_market_money(u)}
    if money:
        changes.insert("units", [*money.values()], owner_key=owner)
