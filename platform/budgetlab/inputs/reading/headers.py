"""Match an input's headers to the columns of a layout."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import listing, quoted
from budgetlab.inputs.layout import Column, Layout, ReadOptions


def normalise(header: str) -> str:
    """`Buyer ID`, `buyer-id` and ` BUYER_ID ` all give `buyer_id`."""
    folded = unicodedata.normalize("NFKC", header).casefold()
    kept = "".join(c if unicodedata.category(c)[0] in "LMN" else "_" for c in folded)
    return re.sub("_+", "_", kept).strip("_")


def _key(header: str) -> str:
    return normalise(header[:500]).replace("_", "") or header.strip()


@dataclass(frozen=True)
class Headers:
    """A layout, with the user's `--column NAME=HEADER` and `ROLE.NAME=HEADER`."""

    layout: Layout
    options: ReadOptions

    def _option(self, column: Column) -> str | None:
        keys = (f"{self.layout.role}.{column.name}", column.name)
        return next((key for key in keys if key in self.options.columns), None)

    def _places(self, column: Column, keys: Sequence[str]) -> tuple[list[int], str | None]:
        """A renaming applies to each file that has the header; the others keep the usual name."""
        option = self._option(column)
        if option is not None:
            wanted = _key(self.options.columns[option])
            if places := [place for place, key in enumerate(keys) if key == wanted]:
                return places, option
        return [place for place, key in enumerate(keys) if key == _key(column.name)], None

    def score(self, record: Sequence[str]) -> tuple[bool, int]:
        """Whether a record names every required column, and how many columns it names."""
        keys = [_key(cell) for cell in record]
        found = [column for column in self.layout.columns if self._places(column, keys)[0]]
        return all(column in found for column in self.layout.columns if column.required), len(found)

    def match(self, name: str, headers: Sequence[str]) -> tuple[dict[Column, int], set[str]]:
        """Each present column's place, and the renamings that applied."""
        keys = [_key(header) for header in headers]
        found, renamed = {}, set()
        for column in self.layout.columns:
            places, option = self._places(column, keys)
            if option and len(places) > 1:
                places = [p for p in places if headers[p] == self.options.columns[option]] or places
            if len(places) > 1:
                raise repeated_header(name, [headers[place] for place in places])
            if places:
                found[column] = places[0]
                renamed |= {option} if option else set()
            elif column.required:
                asked = self.options.columns.get(self._option(column) or "")
                raise BudgetlabError(
                    f"{name} has no column {column.name}{f' or {quoted(asked)}' if asked else ''}. "
                    f"Its headers are: {listing([quoted(header) for header in headers], 30)}.\n"
                    f"Name the right one with --column {column.name}=HEADER.{column.otherwise}"
                )
        return found, renamed


def repeated_header(name: str, headers: Sequence[str]) -> BudgetlabError:
    return BudgetlabError(
        f"{name} has the same header more than once: {listing([quoted(h) for h in headers])}.\n"
        "Rename or remove all but one."
    )
