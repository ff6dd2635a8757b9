"""Match an input's headers to the columns of a layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import listing, quoted
from budgetlab.inputs.layout import BUYERS, ITEMS, OUTCOMES, Column, Extras, Layout, ReadOptions
from budgetlab.inputs.reading.naming import normalise as normalise
from budgetlab.inputs.reading.naming import spelled_out

_BESIDE_CANDIDATES = [column.name for each in (BUYERS, ITEMS, OUTCOMES) for column in each.columns]


def header_key(header: str) -> str:
    return normalise(header[:500]).replace("_", "") or header.strip()


def _alike(wanted: str, keys: Sequence[str]) -> list[int]:
    key = header_key(wanted)
    return [place for place, each in enumerate(keys) if each == key]


def _closest(name: str, wanted: str, headers: Sequence[str], places: list[int], exact: bool) -> int:
    """Of `Cost` and `Cost %`, the first is the cost."""
    signs = spelled_out(wanted).replace("_", "")
    places = [k for k in places if spelled_out(headers[k]).replace("_", "") == signs] or places
    if exact:
        places = [k for k in places if headers[k].strip() == wanted.strip()] or places
    if len(places) > 1:
        raise repeated_header(name, [headers[place] for place in places])
    return places[0]


@dataclass(frozen=True)
class Headers:
    """A layout, with the user's `--column NAME=HEADER` and `ROLE.NAME=HEADER`."""

    layout: Layout
    options: ReadOptions

    @property
    def paths(self) -> list[str]:
        """The headers asked for that may be paths to nested fields."""
        return [header for header in self.options.columns.values() if "." in header.strip(". ")]

    def _option(self, name: str) -> str | None:
        keys = (f"{self.layout.role}.{name}", name)
        return next((key for key in keys if key in self.options.columns), None)

    def _places(self, column: Column, keys: Sequence[str]) -> tuple[list[int], str | None]:
        """A renaming applies to each file that has the header; the others keep the usual name."""
        option = self._option(column.name)
        if option is not None and (places := _alike(self.options.columns[option], keys)):
            return places, option
        return _alike(column.name, keys), None

    def _lacking(self, found: Sequence[Column]) -> list[Column]:
        names = {column.name for column in found}
        required = (column for column in self.layout.columns if column.required)
        return [column for column in required if names.isdisjoint((column.name, *column.unless))]

    def score(self, record: Sequence[str]) -> tuple[bool, int]:
        """Whether a record names every required column, and how many columns it names."""
        keys = [header_key(cell) for cell in record]
        found = [column for column in self.layout.columns if self._places(column, keys)[0]]
        return not self._lacking(found), len(found)

    def is_header(self, record: Sequence[str]) -> bool:
        """As `score`, but quick to dismiss a row of data."""
        return not any(cell[:1].isdigit() for cell in record) and self.score(record)[0]

    def match(self, name: str, headers: Sequence[str]) -> tuple[dict[Column, int], set[str]]:
        """Each present column's place, and the renamings that applied."""
        keys = [header_key(header) for header in headers]
        found, renamed = {}, set()
        for column in self.layout.columns:
            places, option = self._places(column, keys)
            if places:
                wanted = self.options.columns[option] if option else column.name
                found[column] = _closest(name, wanted, headers, places, exact=bool(option))
                renamed |= {option} if option else set()
        for column in self._lacking([*found]):
            asked = self.options.columns.get(self._option(column.name) or "")
            raise BudgetlabError(
                f"{name} has no column {column.name}{f' or {quoted(asked)}' if asked else ''}. "
                f"Its headers are: {listing([quoted(header) for header in headers], 30)}.\n"
                f"Name the right one with --column {column.name}=HEADER, or a nested field by its "
                f"path, such as campaign.id.{column.otherwise}"
            )
        return found, renamed

    def _may_name_extra(self, option: str, name: str) -> bool:
        """A misspelt `--column utilty=…` must fail, and not make a metric."""
        known = [column.name for column in self.layout.columns]
        if not name or "." in name or name in known:
            return False
        if option != name:  # It names this input.
            return True
        if self.layout.extras is Extras.TYPED:
            known += _BESIDE_CANDIDATES
        misspelt = get_close_matches(name, known, cutoff=0.85)
        return self.layout.extras is not Extras.TEXT and not misspelt

    def match_extras(self, name: str, headers: Sequence[str]) -> tuple[dict[str, int], set[str]]:
        """The places of other columns that the user named, and the renamings that applied."""
        keys = [header_key(header) for header in headers]
        found, renamed = {}, set()
        for option, wanted in self.options.columns.items():
            extra = option.removeprefix(f"{self.layout.role}.")
            if self._may_name_extra(option, extra) and (places := _alike(wanted, keys)):
                found[normalise(extra)] = _closest(name, wanted, headers, places, exact=True)
                renamed.add(option)
        return found, renamed


def repeated_header(name: str, headers: Sequence[str]) -> BudgetlabError:
    return BudgetlabError(
        f"{name} has the same header more than once: {listing([quoted(h) for h in headers])}.\n"
        "Rename or remove all but one."
    )
