"""Check one file of a log, and put its rows into the form in which they are stored."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import listing
from budgetlab.inputs.hashes import text_hashes
from budgetlab.inputs.layout import LOG, Column, Kind, Layout
from budgetlab.inputs.money import units_as_text
from budgetlab.inputs.reading.table import Input
from budgetlab.inputs.values import number_lists, require_numbers, spoilt_columns
from budgetlab.market import Floats
from budgetlab.store.records.log import LogFile

ROWS = pa.schema(
    {
        "file": pa.int32(),
        "row": pa.int64(),  # among the file's rows of data, from 0
        "item_id": pa.string(),
        "buyer_id": pa.string(),
        "event_id": pa.string(),
        "time": pa.timestamp("us"),
        "propensity": pa.float64(),
        "metrics": pa.large_list(pa.float64()),  # as in LogFile.metrics; NaN for an empty cell
        "labels": pa.large_list(pa.uint64()),  # as in LogFile.labels
    }
)
_LEAST_PROPENSITY = 1e-50
_NULLS_AT_ONCE = 1 << 18


@dataclass(frozen=True, kw_only=True)
class Feed:
    """What the user says of some files."""

    events: bool
    counts: str | None
    summing: bool
    overlap: str
    missing_zero: bool

    @property
    def layout(self) -> Layout:
        hint = " If it has rows only where something happened, ingest it with --events."
        buyer = Column("buyer_id", Kind.ID, required=not self.events, otherwise=hint)
        return replace(
            LOG, columns=tuple(buyer if c.name == buyer.name else c for c in LOG.columns)
        )


def _is_filled(column: pa.ChunkedArray) -> bool:
    return bool(column.null_count < len(column))


def _nulls(rows: int, kind: pa.DataType) -> pa.ChunkedArray:
    """One chunk many times over: NULLs take as much memory as values."""
    chunk = pa.nulls(min(rows, _NULLS_AT_ONCE), kind)
    return pa.chunked_array([chunk] * (rows // _NULLS_AT_ONCE + 1))[:rows]


def _metrics(piece: Input, feed: Feed, spoilt: dict[str, str]) -> dict[str, Floats]:
    """`utility`, then the other columns of numbers in their order, then the count."""
    named = {"utility": piece.columns["utility"]} if "utility" in piece.columns else {}
    found = {}
    for name, column in (named | piece.extras).items():
        if name in spoilt:
            found[name] = np.full(piece.rows, np.nan)
        elif name in named or (pa.types.is_floating(column.type) and _is_filled(column)):
            require_numbers(piece, name, column.fill_null(0).to_numpy())
            found[name] = column.to_numpy()
    if named and not feed.missing_zero:
        remedy = "Fill it in, or count an empty one as 0 with --missing zero."
        piece.refuse(
            pc.is_null(named["utility"]).to_numpy(), lambda _: "utility is missing", remedy
        )
    if feed.counts in named | piece.extras:
        raise BudgetlabError(
            f"{piece.name} has a column {feed.counts} already.\nGive --count another name, or "
            "leave it out to add up that column."
        )
    return found | ({feed.counts: np.ones(piece.rows)} if feed.counts else {})


def _require_propensities(piece: Input) -> None:
    chance = piece.numbers("propensity")
    piece.refuse(
        ~((chance >= _LEAST_PROPENSITY) & (chance <= 1)),
        lambda row: (
            "propensity is missing"
            if np.isnan(chance[row])
            else f"propensity {chance[row]:.10g} is outside (0, 1]"
        ),
        "Give each row the chance that its item went to its buyer, after any throttling.",
    )


def clean_piece(piece: Input, feed: Feed, number: int) -> tuple[LogFile, pa.Table]:
    spoilt = spoilt_columns(piece)
    metrics = _metrics(piece, feed, spoilt)
    wanted = ("buyer_id", "time") if feed.events else ("buyer_id", "time", "propensity")
    fields = [name for name in wanted if name in piece.columns and _is_filled(piece.columns[name])]
    if "propensity" in fields:
        _require_propensities(piece)
    others = {name: column for name, column in piece.extras.items() if name not in metrics}
    labels = [name for name, column in others.items() if _is_filled(column)]
    free = [name for name in others if name not in {*piece.ids, *piece.clocks}]
    (source,) = piece.provenance.files
    file = LogFile(
        number=number,
        name=source.name,
        sha256=source.sha256,
        row_count=piece.rows,
        events=feed.events,
        counts=feed.counts,
        summing=feed.summing,
        overlap=feed.overlap,
        metrics=[*metrics],
        fields=fields,
        labels=labels,
        texts=[name for name in free if name in labels],
        empty=[name for name in free if name not in labels],
        spoilt=[*spoilt],
        bad_cells=[*spoilt.values()],
        units=units_as_text(piece.provenance.units),
    )
    columns = {name: piece.columns.get(name) for name in ("item_id", "event_id", *fields)}
    columns |= {"file": np.full(piece.rows, number, np.int32), "row": np.arange(piece.rows)}
    values = np.column_stack([*metrics.values()]) if metrics else np.zeros((piece.rows, 0))
    columns["metrics"] = number_lists(values)
    if labels:
        columns["labels"] = number_lists(np.column_stack([text_hashes(others[n]) for n in labels]))
    filled = [
        _nulls(piece.rows, each.type) if columns.get(each.name) is None else columns[each.name]
        for each in ROWS
    ]
    return file, pa.table(filled, schema=ROWS)


def metric_notes(file: LogFile) -> Iterator[str]:
    """Say which columns are not metrics, and point at the cell that spoils one that nearly is."""
    if ignored := [*file.labels, *(file.empty if file.row_count else ())]:
        yield (
            f"{file.name}: not taken as metrics, being ids, times, text or empty: "
            f"{listing(ignored, 20)}."
        )
    if file.events and file.row_count and not file.metrics:
        yield f"{file.name} adds to no metric. To count its rows, drop it and add --count METRIC."
    yield from (f"{cell}." for cell in file.bad_cells)
