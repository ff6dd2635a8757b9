"""Charts with axes, drawn by Matplotlib as inline SVG. No user's text goes into them."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from markupsafe import Markup
from matplotlib.figure import Figure

# Okabe and Ito's colours, each with its own marker and dash so that colour is never the only cue.
SERIES: tuple[dict[str, Any], ...] = (
    {"color": "#0072b2", "marker": "o", "linestyle": "-"},
    {"color": "#d55e00", "marker": "s", "linestyle": "--"},
    {"color": "#009e73", "marker": "^", "linestyle": "-."},
    {"color": "#cc79a7", "marker": "D", "linestyle": ":"},
    {"color": "#555555", "marker": "v", "linestyle": (0, (5, 1))},
)
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "budgetlab",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8b95a1",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.markersize": 4,
}


class Chart:
    """Draw on the axes that `drawing` yields; afterwards `svg` is the markup."""

    svg: Markup

    @contextmanager
    def drawing(self, alternative: str, size: tuple[float, float] = (5.0, 3.2)) -> Iterator[Any]:
        with mpl.rc_context(_STYLE):
            figure, text = Figure(figsize=size, layout="constrained"), io.StringIO()
            yield figure.subplots()
            figure.savefig(
                text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
            )
        found = re.search(r'<svg[^>]*(viewBox="[^"]*")[^>]*>(.*)', text.getvalue(), re.DOTALL)
        assert found is not None
        body = re.sub(
            r'<style.*?</style>| id="\w+_\d+"|font-family: [^;"]*;?', "", found[2], flags=re.DOTALL
        )
        opening = Markup('<svg class="chart" role="img" aria-label="{}" ').format(alternative)
        self.svg = opening + Markup(f"{found[1]}>{body}")
