"""Estimate a metric: SQL sums the observations, over every part, and NumPy finishes."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from budgetlab.analysis.metrics import Metric
from budgetlab.analysis.slicing import Slicing
from budgetlab.execution.work import Work
from budgetlab.inference.estimates import Estimates, Lack, all_zero, conclude, judge, tabulate
from budgetlab.inference.fit import MOST_LEVERAGE, Fit, Line, Points, fit_moments
from budgetlab.inference.moments import UNUSED, BuyerSums, Moments, Population, Spread
from budgetlab.inference.ratios import ratio_lacks, ratio_points, ratio_residuals, ratio_variance
from budgetlab.inference.sequence import BlockMoments
from budgetlab.inference.variance import (
    Variance,
    buyer_residuals,
    throttling_terms,
    total_variance,
)
from budgetlab.inputs.values import number_lists
from budgetlab.market import Floats, Ints, group_sums
from budgetlab.store.parts import Part
from budgetlab.store.queries import Query, Row


def _rows(query: Query, values: Row, part: Part) -> list[pa.Table]:
    return [part.table(query, **values)]


def _sums(query: Query, values: Row, cells: int, part: Part) -> Floats:
    """(fields, cells), from a query whose first column numbers the cells."""
    cell, *columns = part.table(query, **values).columns
    sums = np.zeros((len(columns), cells))
    sums[:, cell.to_numpy()] = [column.to_numpy() for column in columns]
    return sums


def _by_cell(values: Floats) -> Floats:
    return values.T.ravel()


def _fit_table(fits: list[Fit]) -> pa.Table:
    def stacked(arrays: list[Floats]) -> Floats:
        return np.concatenate(
            [_by_cell(np.broadcast_to(array, fits[0].thin.shape)) for array in arrays]
        )

    columns = {name: stacked([getattr(fit.line, name) for fit in fits]) for name in Line._fields}
    for k, kind in enumerate(("", "plugin_")):
        for side, policy in enumerate(("control", "treatment")):
            columns[f"{kind}{policy}_mean"] = stacked([fit.means[k, side] for fit in fits])
    return pa.table({"cell": np.arange(len(columns["centre"]), dtype=np.int32)} | columns)


class _Residuals(NamedTuple):
    """A row for each buyer that throttling ties together, in each slice where it was observed."""

    values: Floats  # (3, 2, rows)
    slice: Ints
    covariance: Floats  # (2, 2, rows)


@dataclass
class Measurer:
    work: Work
    log_key: int
    covariance: Floats  # (buyers, 2, 2)
    slicing: Slicing
    alpha: float

    @property
    def _slices(self) -> int:
        return len(self.slicing.labels)

    def _query(
        self, name: str, source: str, value: str = "", denominator: str | None = None
    ) -> Query:
        uses = {"source": source, "sliced": self.slicing.query, "grouped": "grouped"}
        if value:
            uses["valued"] = "valued" if denominator is None else "valued_pair"
        if name == "spread":
            uses |= (
                {"terms": "terms"}
                if denominator is None
                else {"sides": "terms", "terms": "ratio_terms"}
            )
        slots = {"value": value, "denominator": denominator or ""}
        return Query(
            f"estimate/{name}", {table: f"estimate/{file}" for table, file in uses.items()}, slots
        )

    def _values(self, **more: Any) -> Row:
        return (
            self.slicing.values
            | {"log": self.log_key, "most_leverage": MOST_LEVERAGE, "cells": UNUSED * self._slices}
            | more
        )

    def _total(self, query: Query, cells: int, **more: Any) -> Floats:
        return self.work.total(partial(_sums, query, self._values(**more), cells))

    def _by_group(self, query: Query, **more: Any) -> Floats:
        sums = self._total(query, UNUSED * self._slices, **more)
        return np.ascontiguousarray(
            sums.reshape(len(sums), self._slices, UNUSED).transpose(0, 2, 1)
        )

    @cached_property
    def population(self) -> Population:
        return Population(*self._by_group(self._query("population", "candidates")))

    @cached_property
    def _items(self) -> Floats:
        if self.slicing.column is None:
            return np.array([float(self.work.catalog.market.items)])
        items: Floats = self._total(self._query("slice_items", "candidates"), self._slices)[0]
        return items

    @cached_property
    def _centres(self) -> pa.Table:
        centre = _by_cell(self.population.centre)
        return pa.table({"cell": np.arange(len(centre), dtype=np.int32), "centre": centre})

    def _fit(self, value: str) -> Fit:
        sums = self._by_group(self._query("moments", "observed", value), fits=self._centres)
        return fit_moments(self.population, Moments(*sums))

    def _spread(
        self, fits: list[Fit], value: str, denominator: str | None = None, **more: Any
    ) -> Spread:
        query = self._query("spread", "observed", value, denominator)
        return Spread(
            *np.split(
                self._total(query, self._slices, fits=_fit_table(fits), **more), [5, 10, 15, 18]
            )
        )

    def _residuals(self, fit: Fit, value: str) -> _Residuals | None:
        tied = np.asarray(self.covariance.any(axis=(1, 2)))
        if not tied.any():
            return None
        query = self._query("buyer_sums", "observed", value)
        found = pa.concat_tables(
            self.work.total(partial(_rows, query, self._values(fits=self._centres)))
        )
        buyer, cell, *columns = (
            c.to_numpy() for c in found.filter(tied[found["buyer_key"].to_numpy()]).columns
        )
        pairs, row = np.unique(
            buyer.astype(np.int64) * self._slices + cell // UNUSED, return_inverse=True
        )
        place, (buyer, column) = cell % UNUSED * len(pairs) + row, np.divmod(pairs, self._slices)
        sums = BuyerSums(*(group_sums(place, c, 2 * len(pairs)).reshape(2, -1) for c in columns))
        whole = np.stack([group_sums(buyer, side)[buyer] for side in sums.inverse])
        line = (fit.line.intercept[:, column], fit.line.slope[:, column], fit.means[0][:, column])
        return _Residuals(
            buyer_residuals(sums, *line, whole), column, self.covariance[buyer].transpose(1, 2, 0)
        )

    def _throttling(self, residuals: _Residuals | None) -> Floats | None:
        if residuals is None:
            return None
        terms = throttling_terms(residuals.values, residuals.covariance)
        return np.array(
            [[np.bincount(residuals.slice, row, self._slices) for row in kind] for kind in terms],
            float,
        )

    def _total_of(self, value: str) -> tuple[Fit, Spread, _Residuals | None, Variance]:
        fit = self._fit(value)
        spread, residuals = self._spread([fit], value), self._residuals(fit, value)
        variance = total_variance(fit, spread, self._throttling(residuals), self._items)
        return fit, spread, residuals, variance

    def _ratio_of(self, top: str, bottom: str) -> tuple[Fit, Points, Variance, list[Lack]]:
        fit = self._fit(top)
        bottom_fit, _, below, bottom_variance = self._total_of(bottom)
        points, gradients = ratio_points(fit, bottom_fit)
        by_cell = {
            name: number_lists(np.repeat(np.hstack([*side]).T, UNUSED, axis=0))
            for name, side in (("up", gradients.treatment), ("down", gradients.control))
        }
        table = pa.table({"cell": np.arange(2 * UNUSED * self._slices)} | by_cell)
        spread = self._spread([fit, bottom_fit], top, bottom, gradients=table)
        residuals = self._residuals(fit, top)
        if residuals and below:
            values = ratio_residuals(residuals.values, below.values, gradients, residuals.slice)
            residuals = residuals._replace(values=values)
        variance = ratio_variance(fit, points, spread, self._throttling(residuals))
        return fit, points, variance, ratio_lacks(points, fit, bottom_fit, bottom_variance)

    @np.errstate(all="ignore")
    def measure(self, metric: Metric) -> Estimates:
        if metric.bottom is None:
            fit, spread, _, variance = self._total_of(metric.top)
            points, lacks = fit.points, [all_zero(spread)]
        else:
            fit, points, variance, lacks = self._ratio_of(metric.top, metric.bottom)
        intervals = conclude(points, variance, judge(fit, variance, *lacks), self.alpha)
        observations = fit.moments.rows.sum(axis=0).astype(np.int64)
        return tabulate(fit, points, variance, intervals, observations)

    def block_moments(self, value: str, blocks: int) -> BlockMoments:
        sums = self._total(
            self._query("block_moments", "observed", value), 2 * blocks, fits=self._centres
        )
        return BlockMoments(*sums.reshape(len(sums), blocks, 2).transpose(0, 2, 1))
