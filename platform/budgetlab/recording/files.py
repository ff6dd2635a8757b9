"""Record which files a market or a run was read from."""

from budgetlab.assembling import assemble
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
