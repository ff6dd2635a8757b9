"""Arrays of estimates as rows, with p-values that allow for their family."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from budgetlab.analysis.slicing import Slicing
from budgetlab.inference.estimates import Estimates
from budgetlab.inference.moments import ESTIMATORS
from budgetlab.inference.multiplicity import holm
from budgetlab.inference.sample import Metric
from budgetlab.market import Floats
from budgetlab.results.estimates import Estimate

_NO_VALUE = "(none)"
_FIGURES = [f.name for f in fields(Estimate) if f.type == float | None]


def _or_none(values: Floats) -> list[float | None]:
    cells = values.astype(object)
    cells[np.isnan(values)] = None
    return [*cells.flat]


def estimate_rows(
    metrics: Sequence[Metric],
    found: Sequence[Estimates],
    slicing: Slicing,
    estimators: int,
    alpha: float,
) -> list[Estimate]:
    """A row for each metric, slice and each of the first `estimators`.

    Holm's family is every metric and slice, but the headline was named in advance and keeps its p.
    """

    def stacked(name: str) -> np.ndarray:
        return np.concatenate([getattr(each, name)[:, :estimators] for each in found])

    figures = {name: stacked(name) for name in _FIGURES if name != "adjusted_p_value"}
    family = slice(1 if slicing.column is None else 0, None)
    adjusted = figures["adjusted_p_value"] = stacked("p_value")
    adjusted[family] = np.column_stack([holm(column) for column in adjusted[family].T])
    columns = [_or_none(figures[name]) for name in _FIGURES]

    # Times after the last observation have not been reached yet.
    seen = np.flatnonzero(found[0].observations)
    reached = seen.max(initial=0) if slicing.timed else len(slicing.labels)
    places = (
        (metric, place, label, count, estimator)
        for metric, each in zip(metrics, found, strict=True)
        for place, (label, count) in enumerate(
            zip(slicing.labels, each.observations.tolist(), strict=True)
        )
        for estimator in ESTIMATORS[:estimators]
    )
    return [
        Estimate(
            metric=metric.name,
            definition=metric.definition,
            segment_by=slicing.column,
            segment=_NO_VALUE if label is None and slicing.column else label,
            estimator=estimator,
            observations=count,
            alpha=alpha,
            note=note,
            **dict(zip(_FIGURES, values, strict=True)),
        )
        for (metric, place, label, count, estimator), note, *values in zip(
            places, stacked("note").ravel(), *columns, strict=True
        )
        if place <= reached
    ]
