"""The currencies of a run's metrics, as its files and its market's state them."""

from collections.abc import Iterable
from dataclasses import replace

from budgetlab.analysis.observing import stored_feeds
from budgetlab.analysis.observing.feeds import Feeds
from budgetlab.inference.sample import COST, Metric
from budgetlab.inputs.money import require_exchange_rate, units_from_text
from budgetlab.inputs.reading.currencies import Unit
from budgetlab.store.catalog import Catalog
from budgetlab.store.records.design import Run


def market_units(catalog: Catalog) -> list[Unit]:
    """Budgets and costs are in one currency, so each speaks for the metric `cost`."""
    return [replace(unit, column=COST) for unit in catalog.records(Unit, "log/market_units")]


def log_units(feeds: Feeds) -> list[Unit]:
    return [unit for file in feeds.files for unit in units_from_text(file.units)]


def require_summable(catalog: Catalog, run: Run, metrics: Iterable[Metric]) -> None:
    sums = [
        dict(side.weights) for metric in metrics for side in metric.sums if len(side.weights) > 1
    ]
    if sums and (feeds := stored_feeds(catalog, run)):
        units = [*log_units(feeds), *market_units(catalog)]
        for weights in sums:
            require_exchange_rate(weights, units)
