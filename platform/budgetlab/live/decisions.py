"""Read a decision log back as the tables of a market. The allocator may still be writing to it."""

import hashlib
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, listing, quoted
from budgetlab.live.items import NUMBERS
from budgetlab.live.journal import open_log, read_records
from budgetlab.live.settings import Header
from budgetlab.market import Flags, Floats

_COLUMNS = pa.schema(
    [("item_id", pa.string()), ("buyer_id", pa.string())]
    + [(name, pa.float64()) for name in (*NUMBERS, "probability")]
    + [("drawn", pa.bool_())]
)


@dataclass(frozen=True)
class Decisions:
    header: Header
    buyers: pa.Table
    items: pa.Table
    candidates: pa.Table
    probability: Floats
    drawn: Flags
    sha256: str  # of the whole lines that were read
    notes: tuple[str, ...]


def read_decisions(path: Path) -> Decisions:
    items, batches = [], []
    with open_log(path) as file:
        first = file.readline()
        header, digest, records = (
            Header.parse(str(path), first),
            hashlib.sha256(first),
            read_records(path, file),
        )
        while some := list(islice(records, 20_000)):
            digest.update(b"".join(line for line, *_ in some))
            items.append(pa.array([record["item_id"] for _, record, *_ in some], pa.string()))
            rows = [
                (record["item_id"], *candidate, x, candidate[0] == record["drawn"])
                for _, record, candidates, chances in some
                for candidate, x in zip(candidates, chances, strict=True)
            ]
            batches += (
                [pa.record_batch(list(zip(*rows, strict=True)), schema=_COLUMNS)] if rows else []
            )
    if not batches:
        raise BudgetlabError(f"{path} has no decisions yet.\nLoad it once some items have arrived.")
    table, ids = pa.Table.from_batches(batches), pa.chunked_array(items)
    unknown = sorted(set(table["buyer_id"].unique().to_pylist()) - header.budgets.keys())
    buyers = {
        "buyer_id": [*header.budgets, *unknown],
        "budget": pa.array([*header.budgets.values(), *[0] * len(unknown)], pa.float64()),
        "max_items": pa.array(
            [*map(header.max_items.get, header.budgets), *[0] * len(unknown)], pa.float64()
        ),
    }
    note = (
        f"{counted(len(unknown), 'buyer')} had no budget in the allocator, and so can take "
        f"nothing: {listing([*map(quoted, unknown)])}."
    )
    return Decisions(
        header,
        pa.table(buyers),
        pa.table({"item_id": ids, "arrival": pa.array(range(len(ids)), pa.int64())}),
        table.drop_columns(["probability", "drawn"]),
        table["probability"].to_numpy(),
        table["drawn"].to_numpy(),
        digest.hexdigest(),
        (note,) if unknown else (),
    )
