"""Read a TOML file however an editor saved it, and find the line of any table or key."""

import codecs
import re
import tomllib
from collections import Counter
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import listing, quoted

_MOST_BYTES = 1 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
BACKSLASH = "Between double quotes a backslash begins an escape. Write paths with /."
# What a line that does not parse may show, and its remedy.
_CAUSES = {
    r"^\s*```": "Take out the lines with ```, which belong to the page that it was copied from.",
    r"[“”„‘’«»]": 'It has curly quotes. Write plain ones: ".',
    r"[^\S \t\n]|[\u200b-\u200f\u2060\ufeff]": "It has an invisible character. Type it again.",
    r'"[^"]*\\': BACKSLASH,
    r"=\s*(True|False|TRUE|FALSE|yes|no)\b": "Write true or false, in small letters.",
    r"=\s*[-+]?\d+,\d": "Write numbers with a decimal point, and lists in [ ].",
    r"^\s*\[+\s*\w+\s*\]+": "A table may stand once. For several, write each as [[name]].",
    r"=\s*[^\s\"'\[{]": 'Put text between quotes, as in out = "report.html".',
}
_HEADER = re.compile(
    r"""\s*\[\[?\s*["']?([^\]"'.\s]+)["']?\s*(?:\.\s*["']?([\w-]+)["']?\s*)?\]\]?\s*(#.*)?"""
)
_KEY = re.compile(r"""\s*["']?([^=#"'.]+?)["']?\s*[.=]""")


@dataclass(frozen=True)
class Place:
    """A table, of which there may be several with one name, or the top of the file."""

    table: str = ""
    number: int = 0


@dataclass(frozen=True)
class Document:
    path: Path
    text: str
    content: dict[str, Any]

    def line(self, place: Place, key: str | None = None) -> int | None:
        """Of the key if that is found, and otherwise of its table."""
        seen, here, found = Counter[str](), Place(), None
        for number, line in enumerate(self.text.split("\n"), start=1):
            header, name = _HEADER.fullmatch(line), _KEY.match(line)
            if header and not header[2]:
                here = Place(header[1], seen[header[1]])
                seen[here.table] += 1
            if here == place and key == (header[2] if header else name[1] if name else ""):
                return number
            if header and here == place:
                found = found or number
        return found

    def where(self, place: Place, key: str | None = None) -> str:
        line = self.line(place, key)
        return str(self.path) if line is None else f"{self.path}, line {line}"

    def error(self, place: Place, key: str | None, problem: str, remedy: str) -> BudgetlabError:
        return BudgetlabError(f"{self.where(place, key)}: {problem}. Nothing was run.\n{remedy}")


def nearest(name: str, known: list[str]) -> str:
    """A remedy for a name that is not among the `known` ones."""
    close = get_close_matches(name.lower(), known, n=1, cutoff=0.5)
    choices = f"Choose from: {listing(known, 50)}."
    return f"Did you mean {quoted(close[0])}? {choices}" if close else choices


def _decoded(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise BudgetlabError(f"Cannot read {path}: {error.strerror}.\nCheck the path.") from None
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if len(data) > _MOST_BYTES or (encoding == "utf-8-sig" and b"\0" in data):
        raise BudgetlabError(
            f"{path} is not an experiment file in UTF-8.\nName a TOML file, saved as UTF-8."
        )
    try:
        return re.sub(r"\r\n?", "\n", data.decode(encoding))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise BudgetlabError(
            f"{path}, line {line}: the text is not UTF-8. Nothing was run.\nSave the file as UTF-8."
        ) from None


def read_document(path: Path) -> Document:
    text = _decoded(path)
    try:
        return Document(path, text, tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        found, lines = re.fullmatch(r"(.*) \(at (?:line (\d+))?.*\)", str(error)), text.split("\n")
        number = int(found[2]) if found and found[2] else len(text.rstrip().split("\n"))
        causes = (remedy for sign, remedy in _CAUSES.items() if re.search(sign, lines[number - 1]))
        raise BudgetlabError(
            f"{path}, line {number}: this is not TOML: {found[1] if found else error}. Nothing "
            f"was run.\n{next(causes, 'Write each line as [table] or as key = value.')}"
        ) from None
