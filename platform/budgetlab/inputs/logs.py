"""Check the pieces of a log, and join them to the earlier ones so that no row counts twice."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, listing, quoted
from budgetlab.inputs.reading.cells import first_true, is_text, without_blanks
from budgetlab.inputs.reading.table import Input
from budgetlab.inputs.values import number_lists, numbered, require_numbers
from budgetlab.market import Flags, Floats, Ints, group_sums
from budgetlab.store.connections import scratch

_OPTIONAL = {"event_id": pa.string(), "time": pa.timestamp("us"), "propensity": pa.float64()}
_LEAST_PROPENSITY = 1e-50


def _names_ids(header: str) -> bool:
    return header.rpartition("_")[2] == "id"


def metric_columns(piece: Input) -> dict[str, pa.ChunkedArray]:
    """`utility`, and every other column of numbers that is not an id."""
    named = {"utility": piece.columns["utility"]} if "utility" in piece.columns else {}
    return named | {
        name: column
        for name, column in piece.extras.items()
        if pa.types.is_floating(column.type)
        and column.null_count < len(column)
        and not _names_ids(name)
    }


def metric_notes(piece: Input) -> Iterator[str]:
    """Say which columns are not metrics, and point at the cell that spoils one that nearly is."""
    ignored = [name for name in piece.extras if name not in metric_columns(piece)]
    if ignored:
        yield (
            f"{piece.name}: not taken as metrics, being ids, text or empty: {listing(ignored, 20)}."
        )
    for name in (name for name in ignored if is_text(piece.extras[name]) and not _names_ids(name)):
        text = pc.match_substring_regex(without_blanks(piece.extras[name]), r"[^\d.,eE+\- ]")
        if 0 < (pc.mean(text).as_py() or 0) < 0.5:
            row = first_true(text)
            yield f"{piece.place(row)}: {name} {quoted(piece.extras[name][row])} is not a number."


def clean_piece(piece: Input, number: int, metrics: list[str], missing_zero: bool) -> pa.Table:
    """The piece as it is stored. A metric that it lacks is NaN."""
    present, values = metric_columns(piece), np.full((piece.rows, len(metrics)), np.nan)
    if piece.rows and (not present or ("utility" in metrics and "utility" not in present)):
        raise BudgetlabError(
            f"{piece.name} has no column "
            f"utility{'' if present else ', nor any other column of numbers'}."
            "\nName the right one with --column utility=HEADER."
        )
    for name, column in present.items():
        filled, empty = column.fill_null(0).to_numpy(), pc.is_null(column).to_numpy()
        require_numbers(piece, name, filled)
        if name == "utility" and not missing_zero:
            remedy = "Fill it in, or count an empty one as 0 with --missing zero."
            piece.refuse(empty, lambda _: "utility is missing", remedy)
        values[:, metrics.index(name)] = filled if missing_zero else np.where(empty, np.nan, filled)
    if "propensity" in piece.columns and piece.columns["propensity"].null_count < piece.rows:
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
    columns = {"file": np.full(piece.rows, number, np.int32)}
    columns |= {name: piece.columns[name] for name in ("item_id", "buyer_id")}
    columns |= {
        name: piece.columns.get(name, pa.nulls(piece.rows, kind))
        for name, kind in _OPTIONAL.items()
    }
    return pa.table(columns | {"metrics": number_lists(values)})


@dataclass(frozen=True)
class Log:
    """All of a run's rows; those from `first_new` on are not yet stored."""

    rows: pa.Table
    first_new: int
    overlaps: int  # new rows that were known already, and so left out
    item: Ints  # a number for each row's item_id
    place: Callable[[int], str]


def _refuse(log: Log, bad: Ints, other: Ints, problem: str, remedy: str) -> None:
    """`other` is, for each bad row, the row that it clashes with."""
    if len(bad):
        _, first = np.unique(log.item[bad], return_index=True)
        examples = listing([quoted(log.rows["item_id"][int(bad[k])]) for k in first[:6]])
        raise BudgetlabError(
            f"{log.place(int(bad[0]))}: item {quoted(log.rows['item_id'][int(bad[0])])} {problem} "
            f"{log.place(int(other[0]))} ({counted(len(first), 'such item')}: {examples}).\n"
            f"{remedy}"
        )


def _overlaps(log: Log, row: Ints, summing: bool) -> Flags:
    """Among the rows of items with several, flag those that repeat a row already counted."""
    with scratch() as session:
        found = session.table(
            "log/repeats", repeated=log.rows.take(row).append_column("row", [row])
        )
    _, same, earlier_file, has_event, event = (column.to_numpy() for column in found.columns)
    new = row >= log.first_new
    clash = new & has_event & (same != event)
    remedy = "An event_id names one event. Correct one of the rows."
    _refuse(log, row[clash], event[clash], "has the event_id, but not the values, of", remedy)
    if summing:
        unsure = new & ~has_event & earlier_file
        remedy = (
            "That is ambiguous: the files may overlap, or the event may have happened twice. "
            "Add an event_id column, or cut the files so that they do not overlap."
        )
        _refuse(log, row[unsure], same[unsure], "has a row identical to one in", remedy)
    overlap: Flags = new & (earlier_file | (has_event & (same < row)))
    if not summing:
        kept = row[~overlap]
        _, first, number = np.unique(log.item[kept], return_index=True, return_inverse=True)
        again = (kept != kept[first][number]) & (kept >= log.first_new)
        remedy = "If each row is an event of its own, add them up with --repeats sum."
        _refuse(log, kept[again], kept[first][number][again], "also has a row in", remedy)
    return overlap


def join_log(
    earlier: pa.Table, pieces: list[pa.Table], place: Callable[[int], str], summing: bool
) -> Log:
    """`place` describes a row, counting through the earlier rows and then the pieces."""
    schema = pieces[0].schema if pieces else earlier.schema
    rows = pa.concat_tables([earlier.cast(schema), *pieces])
    log = Log(rows, len(earlier), 0, numbered(rows["item_id"])[0], place)
    touched = np.bincount(log.item[log.first_new :], minlength=len(rows)) > 0
    repeated = np.flatnonzero(
        ((np.bincount(log.item, minlength=len(rows)) > 1) & touched)[log.item]
    )
    dropped = repeated[_overlaps(log, repeated, summing)] if len(repeated) else repeated
    if not len(dropped):
        return log
    kept = np.delete(np.arange(len(rows)), dropped)
    return Log(
        rows.take(kept),
        log.first_new,
        len(dropped),
        log.item[kept],
        lambda row: place(int(kept[row])),
    )


@dataclass(frozen=True)
class Totals:
    """A log, added up for each pair of an item and a buyer."""

    item_id: pa.ChunkedArray
    buyer: Ints  # −1 for an unknown one
    propensity: Floats  # NaN if the log has none
    values: Floats  # (pairs, metrics)
    pair: Ints  # for each row of the log


def add_up(log: Log, buyer: Ints, width: int, from_elsewhere: bool) -> Totals:
    chance, row = log.rows["propensity"].to_numpy(), np.arange(len(log.rows))
    values = pc.list_flatten(log.rows["metrics"]).to_numpy().reshape(len(row), width)
    if not len(row) or log.item.max() + 1 == len(row):
        return Totals(log.rows["item_id"], buyer, chance, values, row)
    keys = log.item if from_elsewhere else log.item * (buyer.max() + 2) + buyer + 1
    _, first, pair = np.unique(keys, return_index=True, return_inverse=True)
    if from_elsewhere:
        differs = (buyer != buyer[first][pair]) | ~np.isclose(chance, chance[first][pair], 1e-6, 0)
        remedy = "An item goes to one buyer, with one propensity. Correct one of the rows."
        _refuse(
            log, row[differs], first[pair][differs], "has another buyer or propensity in", remedy
        )
    sums = np.column_stack([group_sums(pair, column) for column in values.T])
    return Totals(log.rows["item_id"].take(first), buyer[first], chance[first], sums, pair)
