"""Estimate a run's effect, on the whole and by segment, and store it."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial

import numpy as np
import pyarrow as pa

from budgetlab.errors import BudgetlabError, require
from budgetlab.experiment.measuring import Measurer, Slicing
from budgetlab.experiment.metrics import Columns, Metric, choose_metrics
from budgetlab.experiment.reading import analysis_of
from budgetlab.experiment.work import Work
from budgetlab.formatting import counted, listing, quoted
from budgetlab.inference.estimates import Estimates
from budgetlab.inference.moments import ESTIMATORS
from budgetlab.inference.multiplicity import holm
from budgetlab.inference.sequence import Blocks, confidence_sequence
from budgetlab.loading.reading.headers import normalise
from budgetlab.market import Floats
from budgetlab.results.analysis import Analysis
from budgetlab.store.catalog import Catalog
from budgetlab.store.parts import Part
from budgetlab.store.queries import Query, Row

_MOST_SEGMENTS = 200_000
_NO_VALUE = "(none)"


@dataclass(frozen=True)
class Question:
    """The options of an estimate."""

    by: list[str] = field(default_factory=list)
    metrics: list[str] = field(default_factory=list)
    utility: str | None = None
    ratios: dict[str, str] = field(default_factory=dict)
    alpha: float = 0.05
    so_far: bool = False


def _item_labels(column: int, part: Part) -> list[str | None]:
    return list(part.table("market/item_segments", column=column)["label"].to_pylist())


def _slicing(work: Work, asked: str) -> Slicing:
    market, (side, dot, rest) = work.catalog.market, asked.partition(".")
    sides = {"buyer": ["buyer_id", *market["buyer_columns"]], "item": market["item_columns"]}
    name = normalise(rest if dot and side in sides else asked)
    holders = [
        kind
        for kind, names in sides.items()
        if name in names and (not dot or side not in sides or side == kind)
    ]
    if len(holders) != 1:
        known = listing([*sides["buyer"], *sides["item"]], 30)
        raise BudgetlabError(
            f"Both buyers and items have the column {quoted(name)}.\n"
            f"Write buyer.{name} or item.{name}."
            if holders
            else f"Neither buyers nor items have a column {quoted(asked)}.\nChoose from: {known}."
        )
    place, column = (
        sides[holders[0]].index(name),
        f"{side}.{name}" if all(name in names for names in sides.values()) else name,
    )
    if holders == ["item"]:
        values = work.total(partial(_item_labels, place + 1))
    else:
        values = (
            [row[place - 1] for row in work.buyers["segments"].to_pylist()]
            if place
            else work.buyers["buyer_id"].to_pylist()
        )
    labels = sorted(set(values), key=lambda label: (label is None, label))
    if len(labels) > _MOST_SEGMENTS:
        raise BudgetlabError(
            f"{quoted(name)} has {len(labels):,} values; the limit is {_MOST_SEGMENTS:,}.\n"
            "Group them first."
        )
    if holders == ["item"]:
        table = pa.table(
            {
                "label": pa.array(labels, pa.string()),
                "slice": np.arange(len(labels), dtype=np.int32),
            }
        )
        return Slicing(column, labels, "by_item", {"slices": table, "column": place + 1})
    number = {label: k for k, label in enumerate(labels)}
    table = pa.table(
        {
            "buyer_key": np.arange(len(values), dtype=np.int32),
            "slice": np.array([number[v] for v in values], np.int32),
        }
    )
    return Slicing(column, labels, "by_buyer", {"slices": table})


def _covariance(work: Work, run: Row) -> Floats:
    """Unknown, and so 0, for a log from elsewhere."""
    table = work.catalog.table("run/buyers", run=run["run_key"])
    return np.column_stack(
        [table[f"k_{name}"].to_numpy() for name in ("gained", "mixed", "mixed", "lost")]
    ).reshape(-1, 2, 2)


def _table(measurer: Measurer, metrics: list[Metric]) -> pa.Table:
    """Holm's family is every metric and segment of this slicing, for each estimator."""
    slicing, found = measurer.slicing, [measurer.measure(metric) for metric in metrics]
    slices, width = len(slicing.labels), len(ESTIMATORS)
    figures = [f.name for f in fields(Estimates) if f.name not in ("status", "observations")]
    stacked = {
        name: np.concatenate([getattr(each, name) for each in found]) for name in (*figures, "note")
    }
    stacked["adjusted_p_value"] = np.column_stack([holm(column) for column in stacked["p_value"].T])
    rows = np.arange(len(metrics) * slices * width)
    labels = [
        (_NO_VALUE if label is None else label) if slicing.column else None
        for label in slicing.labels
    ]
    return pa.table(
        {
            "number": rows,
            "metric": pa.array([metric.name for metric in metrics]).take(rows // (slices * width)),
            "definition": pa.array([metric.definition for metric in metrics]).take(
                rows // (slices * width)
            ),
            "segment_by": pa.repeat(pa.scalar(slicing.column, pa.string()), len(rows)),
            "segment": pa.array(labels, pa.string()).take(rows // width % slices),
            "estimator": pa.array(ESTIMATORS).take(rows % width),
            "observations": np.concatenate([each.observations for each in found])[rows // width],
            "alpha": np.full(len(rows), measurer.alpha),
            "note": pa.array(stacked.pop("note").ravel(), pa.string()),
        }
        | {name: pa.array(values.ravel(), from_pandas=True) for name, values in stacked.items()}
    )


def _planned_items(catalog: Catalog, run: Row) -> int:
    expected = run["design"] and catalog.design(run["design"])["expected_items"]
    return int(expected or catalog.market["items"])


def _looks(measurer: Measurer, run: Row, metric: Metric, so_far: bool) -> list[Row]:
    catalog = measurer.work.catalog
    stored = catalog.rows("run/blocks", run=run["run_key"])
    ends = np.array([block["end_item"] for block in stored])
    blocks = Blocks(*np.array([block["sums"] for block in stored]).T.reshape(-1, 2, len(ends)))
    planned = _planned_items(catalog, run)
    sums = measurer.block_moments(metric.top, len(ends))
    looks = confidence_sequence(
        ends, blocks, sums, measurer.population.centre[:2], planned, measurer.alpha
    )
    return [
        {
            "metric": metric.name,
            "items": items,
            "effect": effect,
            "ci_low": effect - radius,
            "ci_high": effect + radius,
        }
        | {"unobservable_share": share}
        for items, effect, radius, share in zip(*(column.tolist() for column in looks), strict=True)
        if np.isfinite(effect + radius) and not (so_far and items > run["logged_items"])
    ]


def _require_ready(run: Row, question: Question) -> None:
    name = quoted(run["run"])
    if run["log_key"] is None:
        raise BudgetlabError(
            f"The run {name} has no observations.\nAdd its log with `budgetlab ingest`."
        )
    if question.so_far:
        require(
            not (question.by or question.ratios),
            "--so-far gives one confidence sequence, without segments or ratios.",
        )
        if not run["monitored"]:
            raise BudgetlabError(
                f"The run {name} has no confidence sequence: its random throttle looks ahead.\n"
                "Assign runs that you will monitor with --throttle skip."
            )
    elif run["missing"] and not run["missing_zero"]:
        monitor = " While it is still running, use --so-far." if run["monitored"] else ""
        raise BudgetlabError(
            f"The run {name} has {counted(run['missing'], 'served item')} with no log row, of "
            f"{run['served']:,}. Nothing was estimated.\nIngest the rest of the log. If no row "
            f"means no utility, ingest it again with --missing zero.{monitor}"
        )


def _warnings(catalog: Catalog, run: Row, metrics: list[Metric], so_far: bool) -> Iterator[str]:
    if not so_far and (items := catalog.market["items"]) < _planned_items(catalog, run):
        yield (
            f"The run has {items:,} of {_planned_items(catalog, run):,} expected items. This "
            "interval holds for one look; to stop early on what you see, use --so-far."
        )
    if run["source"] == "log":
        yield (
            "The log is from elsewhere, so the intervals assume that its items were drawn "
            "independently."
        )
    if skipped := [
        name for name in run["incomplete_metrics"] if name not in [m.name for m in metrics]
    ]:
        yield (
            f"Not estimated, because they are empty for some served items: {listing(skipped, 20)}."
        )


def estimate_run(work: Work, run: Row, question: Question) -> Analysis:
    _require_ready(run, question)
    columns, key = Columns(run["metrics"], run["incomplete_metrics"]), run["log_key"]
    metrics = choose_metrics(columns, question.metrics, question.utility, question.ratios)
    slicings = [
        *{each.column: each for each in (_slicing(work, name) for name in question.by)}.values()
    ]
    whole = Measurer(work, key, _covariance(work, run), Slicing(), question.alpha)
    with work.holding():
        measurers = (
            [] if question.so_far else [whole, *(replace(whole, slicing=each) for each in slicings)]
        )
        tables = [_table(measurer, metrics) for measurer in measurers]
        looks = (
            _looks(whole, run, metrics[0], question.so_far)
            if run["monitored"] and metrics[0].bottom is None
            else []
        )

    definitions = (
        [] if question.so_far else [f"{metric.name}={metric.definition}" for metric in metrics]
    )
    outdated = {"columns": [each.column for each in slicings], "definitions": definitions}
    work.changes.run("estimate/forget", log=key, alpha=question.alpha, **outdated)
    work.changes.run(
        Query("catalog/delete", slots={"table": "looks", "owner": "log_key"}), keys=[key]
    )
    work.changes.run("estimate/remember", log=key, analysis=json.dumps(asdict(question)))
    for table in tables:
        work.changes.insert("estimates", table, log_key=key)
    work.changes.insert("looks", looks, log_key=key)
    work.commit()
    analysis = analysis_of(work.catalog, run, question.alpha, tables, looks)
    return replace(analysis, warnings=tuple(_warnings(work.catalog, run, metrics, question.so_far)))
