"""Which of a log's columns are estimated when none is named. The first is the headline."""

import numpy as np

from budgetlab.execution.work import Work
from budgetlab.inputs.reading.naming import names_clock, names_id
from budgetlab.market import Floats
from budgetlab.store.records.log import StoredLog

_SAMPLE = 1000
_FEWEST_FOR_COUNTER = 30
_UNIX_YEARS = (1e9, 4.1e9)  # 2001 to 2100, in seconds


def _is_clock(values: Floats) -> bool:
    """All within a few years of one another, as Unix time in any usual unit."""
    low, high = values.min(), values.max()
    units = 1000.0 ** np.arange(4)
    within = (_UNIX_YEARS[0] * units <= low) & (high <= _UNIX_YEARS[1] * units)
    return bool(within.any() and low < high < 1.1 * low)


def _is_counter(values: Floats) -> bool:
    """Whole numbers that only rise, or only fall, from one item to the next."""
    steps = np.diff(values)
    one_way = (steps > 0).all() or (steps < 0).all()
    return bool(len(values) >= _FEWEST_FOR_COUNTER and one_way and (values % 1 == 0).all())


def _named_as_label(name: str, values: Floats) -> bool:
    return names_id(name) or names_clock(name, f"{values[0]:.0f}" if len(values) else "")


def measures_something(name: str, values: Floats) -> bool:
    """Clocks and ids do not. `values` are some of the column's, in the order of the items."""
    if name == "utility":
        return True
    if _named_as_label(name, values):
        return False
    return not (len(values) and (_is_clock(values) or _is_counter(values)))


def default_metrics(work: Work, log: StoredLog) -> list[str]:
    """In the order that they came, so that a later feed does not move the headline.

    Values alone cannot prove a clock or a counter, so such a column is estimated, but last.
    """
    rows = work.parts[0].table("decision/first_values", log=log.log_key, rows=_SAMPLE)
    table = np.array(rows["metrics"].to_pylist(), float).reshape(len(rows), len(log.metrics))
    sure, doubtful = list[str](), list[str]()
    for name, column in zip(log.metrics, table.T, strict=True):
        values = column[np.isfinite(column) & (column != 0)]  # An item with no event has a 0.
        if measures_something(name, values):
            sure.append(name)
        elif not _named_as_label(name, values):
            doubtful.append(name)
    return [*sure, *doubtful] if sure else []
