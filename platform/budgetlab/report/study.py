"""The page of the paper's five figures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from budgetlab.formatting import number, percent
from budgetlab.report.charts import SERIES, Chart
from budgetlab.report.templating import environment
from budgetlab.results.base import Grid
from budgetlab.simulation.study import Point, Size

# Each name's design and estimator. The first is the default of budgetlab.
_METHODS = {
    "optimal + assisted": ("optimal", "assisted"),
    "paper (X₁*) + plugin": ("paper", "plugin"),
    "Bernoulli + plugin": ("bernoulli", "plugin"),
    "closed-form (X₂*) + plugin": ("closed-form", "plugin"),
    "online + plugin": ("online", "plugin"),
    "paced + assisted": ("paced", "assisted"),
}
_OURS, _PAPER, _BERNOULLI, _CLOSED, _ONLINE, _PACED = _METHODS
_AXES = {
    "supply_rate": "supply-demand rate (items a buyer)",
    "budget_rate": "budget rate",
    "consistency": "consistency",
}
_MEASURES = {"bias_per_item": "size of bias per item", "sd_per_item": "standard deviation per item"}
Series = dict[str, list[Point]]


@dataclass(frozen=True)
class Figure:
    title: str
    finding: str
    charts: list[Markup]
    numbers: Grid


def _series(rows: Sequence[Point], study: str, *names: str) -> Series:
    mine = [row for row in rows if row.study == study]
    return {
        name: [row for row in mine if (row.design, row.estimator) == _METHODS[name]]
        for name in names
    }


def _lines(
    series: Series, across: str, measure: str, title: str = "", top: float | None = None
) -> Markup:
    chart = Chart()
    with chart.drawing(
        f"{title} The {_MEASURES[measure]} over the {_AXES[across]}. The table below has the "
        "numbers."
    ) as axes:
        for (name, rows), style in zip(series.items(), SERIES, strict=False):
            axes.plot(
                [getattr(row, across) for row in rows],
                [abs(getattr(row, measure)) for row in rows],
                label=name,
                **style,
            )
        axes.set(xlabel=_AXES[across], ylabel=_MEASURES[measure], title=title, ylim=(0, top))
        axes.legend()
    return chart.svg


def _numbers(series: Series, across: str) -> Grid:
    rows = [
        [
            name,
            number(getattr(row, across)),
            *(f"{getattr(row, measure):.5f}" for measure in _MEASURES),
        ]
        for name, points in series.items()
        for row in points
    ]
    return Grid(["method", _AXES[across], "bias per item", "standard deviation per item"], rows)


def _figure(title: str, finding: str, series: Series, across: str) -> Figure:
    return Figure(
        title,
        finding,
        [_lines(series, across, measure) for measure in _MEASURES],
        _numbers(series, across),
    )


def _ratio(series: Series, top: str, bottom: str, measure: str, point: int = -1) -> str:
    below = getattr(series[bottom][point], measure)
    return percent(getattr(series[top][point], measure) / below if below else None)


def _supply(rows: Sequence[Point]) -> Figure:
    series = _series(rows, "supply", _OURS, _PAPER, _BERNOULLI)
    large = [row for row in series[_PAPER] if row.supply_rate >= 5]
    logs = np.log([(row.supply_rate, abs(row.bias_per_item)) for row in large])
    slope = np.polyfit(logs[:, 0], logs[:, 1], 1)[0]
    finding = (
        "At a rate of 30, the paper's design has "
        f"{_ratio(series, _PAPER, _BERNOULLI, 'sd_per_item')} of Bernoulli's standard deviation "
        f"and {_ratio(series, _PAPER, _BERNOULLI, 'mse')} of its mean squared error; optimal with "
        f"assisted has {_ratio(series, _OURS, _BERNOULLI, 'mse')} of that error. From a rate of 5 "
        f"on, the paper's bias per item falls as the rate to the power {slope:.2f}; its theorem "
        "bounds it by the power −1/3."
    )
    return _figure("1. The optimal design against Bernoulli", finding, series, "supply_rate")


def _budget(rows: Sequence[Point]) -> Figure:
    series = _series(rows, "budget", _OURS, _PAPER, _CLOSED)
    finding = (
        "With utilities known in advance and a budget rate of 1, X₂* has "
        f"{_ratio(series, _CLOSED, _PAPER, 'bias_per_item', 0)} of the bias of X₁* and "
        f"{_ratio(series, _CLOSED, _PAPER, 'sd_per_item', 0)} of its standard deviation. Known "
        "utilities make assisted exact."
    )
    return _figure("2. X₁* against X₂*", finding, series, "budget_rate")


def _online(rows: Sequence[Point]) -> Figure:
    series = _series(rows, "supply", _OURS, _PAPER, _ONLINE, _PACED)
    finding = (
        f"At a rate of 30, Algorithm 1 has {_ratio(series, _ONLINE, _PAPER, 'objective')} of the "
        f"offline objective, {_ratio(series, _ONLINE, _PAPER, 'bias_per_item')} of its bias and "
        f"{_ratio(series, _ONLINE, _PAPER, 'sd_per_item')} of its standard deviation. The online "
        "designs use the skip throttle, and the offline ones the random one."
    )
    return _figure("3. Online against offline", finding, series, "supply_rate")


def _consistency(rows: Sequence[Point]) -> Figure:
    charts, every = [], dict[str, list[Point]]()
    found = _series(rows, "consistency", _PAPER, _OURS)
    top = 1.1 * max(abs(row.bias_per_item) for points in found.values() for row in points)
    for name, points in found.items():
        rates = sorted({row.budget_rate for row in points})
        series = {
            f"budget rate {rate:g}": [row for row in points if row.budget_rate == rate]
            for rate in rates
        }
        charts.append(_lines(series, "consistency", "bias_per_item", name, top))
        every |= {f"{name}, {rate}": line for rate, line in series.items()}
    finding = (
        "With 200 items and 10 buyers. At a consistency of 1 the policies are identical, and every "
        "estimate is exactly 0."
    )
    return Figure(
        "4. Bias over budget rate and consistency", finding, charts, _numbers(every, "consistency")
    )


def _large(rows: Sequence[Point]) -> Figure:
    found = {
        name: points[0]
        for name, points in _series(rows, "large", _BERNOULLI, _CLOSED, _PAPER, _OURS).items()
    }
    relative = {
        name: [getattr(row, measure) * row.items / row.true_effect for measure in _MEASURES]
        for name, row in found.items()
    }
    charts = []
    for k, what in enumerate(("bias", "standard deviation")):
        chart = Chart()
        with chart.drawing(
            f"The relative {what} of each method. The table below has the numbers.", (5, 2.2)
        ) as axes:
            axes.barh(
                [*relative],
                [100 * abs(values[k]) for values in relative.values()],
                color=SERIES[0]["color"],
            )
            axes.set(xlabel=f"{what}, % of the effect")
        charts.append(chart.svg)
    finding = (
        "This is a generated market of the shape of the paper's Tencent data, which is not "
        f"public. It is not that data. Each design ran {found[_OURS].trials:,} trials."
    )
    cells = [[name, *(f"{value:.2%}" for value in values)] for name, values in relative.items()]
    return Figure(
        "5. At 14,000 items × 6,000 buyers (generated)",
        finding,
        charts,
        Grid(["method", "relative bias", "relative standard deviation"], cells),
    )


def render_study(rows: Sequence[Point], size: Size) -> str:
    figures = [draw(rows) for draw in (_supply, _budget, _online, _consistency, _large)]
    return environment().get_template("study.html").render(figures=figures, size=size)
