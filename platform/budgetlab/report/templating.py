"""The Jinja environment. Everything is escaped, unless a chart has marked it as markup."""

import re
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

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
        "prose": prose,
        "roughly": roughly,
    }
    found.globals["version"] = __version__
    return found


def prose(text: str) -> Markup:
    """A sentence that was written for the terminal, with its `commands` set as code."""
    return Markup(re.sub(r"`([a-z][\w -]*)`", r"<code>\1</code>", escape(printable(text))))


def label(text: object) -> str:
    """A user's name or id, cut short so that no input can swell the page."""
    shown = printable(str(text)[:121])
    return shown if len(shown) <= 120 else shown[:119] + "…"
