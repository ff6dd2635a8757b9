"""Join what a log adds to what was loaded of it, so that any series of loads equals one."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.formatting import counted, listing, quoted
from budgetlab.inputs.values import near_hint, numbered, repeats
from budgetlab.live.decisions import BUDGETS, Decisions, Tables
from budgetlab.market import Flags

_PAIR = ["period", "buyer_id"]


def _with_keys(candidates: pa.Table, keys: pa.Array) -> pa.Table:
    return candidates.set_column(0, "item_key", pc.cast(keys, pa.int32()))


def _appended(earlier: Tables, new: Tables) -> Tables:
    """The open period's budgets are those stored, from which something may have been taken."""
    stored = pc.is_in(new.budgets["period"], pc.unique(earlier.budgets["period"]))
    shifted = _with_keys(new.candidates, pc.add(new.candidates["item_key"], len(earlier.items)))
    return Tables(
        pa.concat_tables([earlier.budgets, new.budgets.filter(pc.invert(stored))]),
        pa.concat_tables([earlier.items, new.items]),
        pa.concat_tables([earlier.candidates, shifted]),
    )


def _without(tables: Tables, returned: Flags, charges: pa.Table) -> Tables:
    """Taking their charges off the limits leaves the throttle to treat every other item alike."""
    taken = (
        charges.append_column("period", tables.items["period"].take(charges["item_key"]))
        .filter(returned[charges["item_key"].to_numpy()])
        .to_pylist()
    )
    budgets = {(row["period"], row["buyer_id"]): row for row in tables.budgets.to_pylist()}
    for charge in taken:
        row = budgets[charge["period"], charge["buyer_id"]]
        row["budget"] = max(row["budget"] - charge["charge"], 0.0)
        if row["max_items"] is not None:
            row["max_items"] -= 1
    item = tables.candidates["item_key"].to_numpy()
    renumbered = _with_keys(tables.candidates, pa.array((np.cumsum(~returned) - 1)[item]))
    return Tables(
        pa.Table.from_pylist([*budgets.values()], BUDGETS),
        tables.items.filter(~returned),
        renumbered.filter(~returned[item]),
    )


def _unknown_buyers(tables: Tables) -> pa.Table:
    """Rows of budgets for the buyers that had candidates in a period, but no budget."""
    candidates = tables.candidates
    periods = tables.items["period"].take(candidates["item_key"])
    pairs = pa.table([periods, candidates["buyer_id"]], _PAIR).group_by(_PAIR).aggregate([])
    unknown = pairs.join(tables.budgets.select(_PAIR), _PAIR, join_type="left anti")
    nothing = np.zeros(len(unknown))
    return pa.table([unknown["period"], unknown["buyer_id"], nothing, nothing], schema=BUDGETS)


def joined(earlier: Tables | None, log: Decisions) -> tuple[Tables, list[str]]:
    """The whole log's tables, with each item once and every buyer listed, and notes on that."""
    tables, notes = _appended(earlier, log.tables) if earlier else log.tables, []
    if (returned := repeats(numbered(tables.items["item_id"])[0])).any():
        ids = tables.items["item_id"].filter(returned)
        first = len(earlier.items) if earlier else 0
        charges = _with_keys(log.charges, pc.add(log.charges["item_key"], first))
        tables = _without(tables, returned, charges)
        notes.append(
            f"{counted(len(ids), 'item id')} came back too late for the earlier answer, and so got "
            f"a second decision: {listing([*map(quoted, ids[:6])])}. Only an id's first decision "
            "is loaded, and what a later one spent is taken off that period's budget. Leave the "
            "later rows and events out of the logs that you ingest, or they count for the first."
        )
    if len(unknown := _unknown_buyers(tables)):
        ids, known = pc.unique(unknown["buyer_id"]).sort(), tables.budgets["buyer_id"]
        hint = near_hint(ids[0].as_py(), known.filter(pc.not_equal(known, ids[0])))
        when = (
            " in some period, and so can take nothing there"
            if log.named
            else ", and so can take nothing"
        )
        notes.append(
            f"{counted(len(ids), 'buyer')} had no budget in the allocator{when}: "
            f"{listing([*map(quoted, ids[:6])])}.{hint}"
        )
    return replace(tables, budgets=pa.concat_tables([tables.budgets, unknown])), notes
