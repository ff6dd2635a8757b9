"""Estimate a run's effect, on the whole and by segment, and store it."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields, replace

import numpy as np
import pyarrow as pa

from budgetlab.analysis.checks import stored_checks
from budgetlab.analysis.measuring import Measurer
from budgetlab.analysis.metrics import Columns, Metric, choose_metrics
from budgetlab.analysis.question import Question
from budgetlab.analysis.slicing import Slicing, slicing_by
from budgetlab.errors import BudgetlabError, require
from budgetlab.execution.work import Work
from budgetlab.formatting import counted, listing, quoted
from budgetlab.inference.estimates import Estimates
from budgetlab.inference.moments import ESTIMATORS
from budgetlab.inference.multiplicity import holm
from budgetlab.inference.sequence import Blocks, confidence_sequence
from budgetlab.market import Floats
from budgetlab.results.analysis import Analysis, verdict_of
from budgetlab.results.estimates import Estimate, Look
from budgetlab.results.log import Check
from budgetlab.store.catalog import Catalog
from budgetlab.store.queries import Query
from budgetlab.store.records.design import Run

_NO_VALUE = "(none)"


def _covariance(work: Work, run: Run) -> Floats:
    """Unknown, and so 0, for a log from elsewhere."""
    table = work.catalog.table("run/buyers", run=run.run_key)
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


def _planned_items(catalog: Catalog, run: Run) -> int:
    design = catalog.design_of(run)
    return (design.expected_items if design else None) or catalog.market.items


def _looks(measurer: Measurer, run: Run, metric: Metric, so_far: bool) -> list[Look]:
    catalog = measurer.work.catalog
    stored = catalog.table("run/blocks", run=run.run_key).to_pylist()
    ends = np.array([block["end_item"] for block in stored])
    blocks = Blocks(*np.array([block["sums"] for block in stored]).T.reshape(-1, 2, len(ends)))
    planned = _planned_items(catalog, run)
    sums = measurer.block_moments(metric.top, len(ends))
    looks = confidence_sequence(
        ends, blocks, sums, measurer.population.centre[:2], planned, measurer.alpha
    )
    return [
        Look(metric.name, items, effect, effect - radius, effect + radius, share)
        for items, effect, radius, share in zip(*(column.tolist() for column in looks), strict=True)
        if np.isfinite(effect + radius) and not (so_far and items > run.require_log().logged_items)
    ]


def _require_ready(run: Run, question: Question) -> None:
    name, log = quoted(run.run), run.require_log()
    if question.so_far:
        require(
            not (question.by or question.ratios),
            "--so-far gives one confidence sequence, without segments or ratios.",
        )
        if not run.monitored:
            raise BudgetlabError(
                f"The run {name} has no confidence sequence: its random throttle looks ahead.\n"
                "Assign runs that you will monitor with --throttle skip."
            )
    elif log.has_gaps:
        monitor = " While it is still running, use --so-far." if run.monitored else ""
        raise BudgetlabError(
            f"The run {name} has {counted(log.missing, 'served item')} with no log row, of "
            f"{run.served:,}. Nothing was estimated.\nIngest the rest of the log. If no row "
            f"means no utility, ingest it again with --missing zero.{monitor}"
        )


def _warnings(catalog: Catalog, run: Run, metrics: list[Metric], so_far: bool) -> Iterator[str]:
    if not so_far and (items := catalog.market.items) < _planned_items(catalog, run):
        yield (
            f"The run has {items:,} of {_planned_items(catalog, run):,} expected items. This "
            "interval holds for one look; to stop early on what you see, use --so-far."
        )
    if run.source == "log":
        yield (
            "The log is from elsewhere, so the intervals assume that its items were drawn "
            "independently."
        )
    if skipped := [
        name
        for name in run.require_log().incomplete_metrics
        if name not in [m.name for m in metrics]
    ]:
        yield (
            f"Not estimated, because they are empty for some served items: {listing(skipped, 20)}."
        )


def analysis_of(
    catalog: Catalog, run: Run, alpha: float, tables: Sequence[pa.Table], looks: Sequence[Look]
) -> Analysis:
    names, log = [name.name for name in fields(Estimate)], run.require_log()
    estimates = tuple(
        Estimate(*values)
        for table in tables
        for values in zip(*(table[name].to_pylist() for name in names), strict=True)
    )
    checks = stored_checks(catalog, log)
    if not estimates and log.has_gaps:
        expected = Check(
            "missing_rows",
            "warning",
            f"The run is still going: {log.missing:,} served items have no row yet.",
        )
        checks = tuple(expected if check.name == expected.name else check for check in checks)
    verdict = verdict_of(estimates[0] if estimates else looks[-1] if looks else None, checks)
    return Analysis(run.run, run.simulated, alpha, verdict, checks, estimates, tuple(looks))


def estimate_run(work: Work, run: Run, question: Question) -> Analysis:
    _require_ready(run, question)
    log = run.require_log()
    columns, key = Columns(log.metrics, log.incomplete_metrics), log.log_key
    metrics = choose_metrics(columns, question.metrics, question.utility, question.ratios)
    slicings = [
        *{each.column: each for each in (slicing_by(work, name) for name in question.by)}.values()
    ]
    whole = Measurer(work, key, _covariance(work, run), Slicing(), question.alpha)
    with work.holding():
        measurers = (
            [] if question.so_far else [whole, *(replace(whole, slicing=each) for each in slicings)]
        )
        tables = [_table(measurer, metrics) for measurer in measurers]
        looks = (
            _looks(whole, run, metrics[0], question.so_far)
            if run.monitored and metrics[0].bottom is None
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
