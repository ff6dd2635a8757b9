"""The Jinja environment. Everything is escaped, unless a chart has marked it as markup."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from budgetlab.formatting import counted, number, percent, printable, roughly
from budgetlab.version import __version__


@cache
def environment() -> Environment:
    found = Environment(
        loader=PackageLoader("budgetlab.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.filters |= {
        "number": number,
        "percent": percent,
        "counted": counted,
        "label": label,
        "roughly": roughly,
    }
    found.globals["version"] = __version__
    return found


def label(text: object) -> str:
    """A user's name or id, cut short so that no input can swell the page."""
    shown = printable(str(text)[:121])
    return shown if len(shown) <= 120 else shown[:119] + "…"
