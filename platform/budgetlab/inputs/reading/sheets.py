"""What a sheet's XML says and the workbook reader does not: errors, hidden rows, currencies."""

import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from budgetlab.inputs.reading.currencies import is_currency

_WORTH_A_LOOK = re.compile(rb"""t=["']e["']|<(?:\w+:)?f[ >/]|hidden=["'][1t]""")
_BUILT_IN_FORMATS = dict.fromkeys(("5", "6", "7", "8", "42", "44"), "$0")


@dataclass
class Unseen:
    errors: dict[tuple[int, int], str] = field(default_factory=dict)  # by row and column, from 0
    signs: dict[tuple[int, int], str] = field(default_factory=dict)  # that a number's format shows
    hidden_rows: int = 0


def column_number(letters: str) -> int:
    """A is 1, and AA is 27."""
    return sum((ord(letter) - 64) * int(26**k) for k, letter in enumerate(reversed(letters)))


def _member(archive: zipfile.ZipFile, title: str) -> str | None:
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= {*archive.namelist()}:
        return None
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if sheet.get("name") == title:
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            return posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")
    return None


def _sign(number_format: str) -> str | None:
    """The currency of `[$¥-411]#,##0` or `0.00 "zł"`. `[$-407]` names only a language."""
    text = re.sub(r"\[\$([^]-]*)[^]]*]|\[[^]]*]|[_*].", r" \1 ", number_format)
    return next(
        filter(is_currency, re.findall(r'[^\s\d#,.;()"?@-]+', text.replace("\\", ""))), None
    )


def _signs_by_style(archive: zipfile.ZipFile) -> dict[str, str]:
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = _BUILT_IN_FORMATS | {
        each.get("numFmtId", ""): each.get("formatCode", "")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    return {
        str(number): sign
        for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if (sign := _sign(formats.get(style.get("numFmtId", ""), "")))
    }


def unseen_in(path: Path, title: str) -> Unseen:
    unseen, row = Unseen(), 0
    with zipfile.ZipFile(path) as archive:
        member, signs = _member(archive, title), _signs_by_style(archive)
        if member is None or not (signs or _WORTH_A_LOOK.search(archive.read(member))):
            return unseen
        with archive.open(member) as file:
            for _, element in ElementTree.iterparse(file):
                if element.tag.rpartition("}")[2] != "row":
                    continue
                row, column = int(element.get("r", row + 1)), 0
                unseen.hidden_rows += element.get("hidden") in ("1", "true") and len(element) > 0
                for cell in element.iterfind("{*}c"):
                    column = column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
                    value, kind = cell.findtext("{*}v"), cell.get("t")
                    bare = not value and kind in (None, "n") and cell.find("{*}f") is not None
                    if kind == "e" or bare:
                        unseen.errors[row - 1, column - 1] = value or "#NOT_CALCULATED!"
                    elif value and kind in (None, "n") and (style := cell.get("s", "")) in signs:
                        unseen.signs[row - 1, column - 1] = signs[style]
                element.clear()
    return unseen
