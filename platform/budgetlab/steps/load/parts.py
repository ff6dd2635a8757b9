"""Split a market that is too large for one database by file, and check that the parts fit."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from budgetlab.errors import BudgetlabError, require
from budgetlab.formatting import quoted
from budgetlab.inputs.candidates import MarketSources
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.reading.sources import expand
from budgetlab.inputs.values import numbered, repeats
from budgetlab.steps.load.market import PartSummary
from budgetlab.store.connections import scratch
from budgetlab.store.parts import Part


def stash_item_ids(part: Part, items: pa.Table) -> None:
    with scratch() as session:
        buckets = session.table("market/item_buckets", items=items, count=part.count)
    for bucket, ids in zip(buckets["bucket"].to_pylist(), buckets["ids"], strict=True):
        stream = pa.BufferOutputStream()
        with pa.ipc.new_stream(stream, pa.schema([("id", pa.string())])) as writer:
            writer.write_batch(pa.record_batch({"id": ids.values or pa.array([], pa.string())}))
        part.stash(
            f"ids-{part.number}-{bucket}", {"ids": np.frombuffer(stream.getvalue(), np.uint8)}
        )


def require_split_by_item(part: Part) -> None:
    """Each part checks one bucket of ids, gathered from all parts."""
    stashes = (part.fetch(f"ids-{source}-{part.number}")["ids"] for source in range(part.count))
    ids = pa.concat_tables(
        [pa.ipc.open_stream(pa.py_buffer(stash)).read_all() for stash in stashes]
    )["id"]
    if (again := repeats(numbered(ids)[0])).any():
        raise BudgetlabError(
            f"The item {quoted(ids[int(again.argmax())])} is in more than one part.\n"
            "Split the files by item, so that all of an item's candidates are in one of them."
        )


def split_by_file(sources: MarketSources, options: ReadOptions) -> list[MarketSources]:
    require(
        not sources.rules,
        "Scores are replayed over the whole market, so they do not go with --parts.",
    )
    require(options.source is None, "--parts reads files, so it does not go with --source.")
    files = {
        role: expand(given, options)
        for role in ("candidates", "items", "outcomes")
        if (given := getattr(sources, role)) is not None
    }
    for role, found in files.items():
        require(
            all(isinstance(file, Path) for file in found),
            f"With --parts, give the {role} as files.",
        )
        require(
            len(found) == len(files["candidates"]),
            f"With --parts, each part of the candidates needs its own file of {role}: there are "
            f"{len(files['candidates'])} and {len(found)}.",
        )
    parts: list[dict[str, Any]] = [
        {role: Path(str(found[k])).absolute() for role, found in files.items()}
        for k in range(len(files["candidates"]))
    ]
    return [MarketSources(**part) for part in parts]


def require_consistent(summaries: list[PartSummary]) -> None:
    for before, after in pairwise(summaries):
        names = " and ".join(summary.provenance.files[0].name for summary in (before, after))
        if before.shape != after.shape:
            raise BudgetlabError(
                f"The parts {names} do not have the same columns.\nExport them alike."
            )
        if before.arrivals and before.arrivals[1] > after.arrivals[0]:
            raise BudgetlabError(
                f"The parts {names} overlap in arrival.\nSplit the market by time, or leave out "
                "arrival so that items arrive in the order of the files."
            )
