"""What every result can do: print, show in a notebook, and become JSON or a data frame."""

from __future__ import annotations

import html
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any

from budgetlab.formatting import jsonable, printable

if TYPE_CHECKING:
    import pyarrow as pa


def _width(text: str) -> int:
    return (
        len(text)
        if text.isascii()
        else sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
    )


@dataclass(frozen=True)
class Grid:
    """A table of finished words. The columns in `text` align left, and the others right."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text: Sequence[int] = (0,)

    def __str__(self) -> str:
        lines = [[printable(cell) for cell in row] for row in (self.headers, *self.rows)]
        widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * min(width, 60) for width in widths])

        def padded(cell: str, place: int) -> str:
            gap = " " * (widths[place] - _width(cell))
            return cell + gap if place in self.text else gap + cell

        return "\n".join("  ".join(map(padded, line, range(len(line)))).rstrip() for line in lines)

    def html(self) -> str:
        def line(row: Sequence[str], tag: str) -> str:
            sides = ("left" if place in self.text else "right" for place in range(len(row)))
            cells = (
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(line(row, "td") for row in self.rows)
        return f"<table><thead>{line(self.headers, 'th')}</thead><tbody>{body}</tbody></table>"


Block = str | Grid


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {name.name: _plain(getattr(value, name.name)) for name in fields(value)}
    return [_plain(member) for member in value] if isinstance(value, tuple) else jsonable(value)


@dataclass(frozen=True, repr=False, kw_only=True)
class Result:
    warnings: tuple[str, ...] = field(default=())

    def _blocks(self) -> Iterable[Block]:
        raise NotImplementedError

    def _records(self) -> list[dict[str, Any]]:
        """The rows of its data frame: by default one, of its own plain fields."""
        return [
            {name: value for name, value in self.to_dict().items() if not isinstance(value, list)}
        ]

    def to_dict(self) -> Any:
        """What `--json` prints."""
        return _plain(self)

    def to_arrow(self) -> pa.Table:
        import pyarrow as pa

        return pa.Table.from_pylist(self._records())

    def to_pandas(self) -> Any:
        return self.to_arrow().to_pandas()

    def to_polars(self) -> Any:
        import polars

        return polars.from_arrow(self.to_arrow())

    def __str__(self) -> str:
        shown = (
            printable(block) if isinstance(block, str) else f"\n{block}\n"
            for block in self._blocks()
        )
        return "\n".join(shown).replace("\n\n\n", "\n\n").strip("\n")

    def __repr__(self) -> str:
        return "\n".join([str(self), *(f"Warning: {printable(text)}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        blocks = (*self._blocks(), *(f"Warning: {text}" for text in self.warnings))
        return "".join(
            f"<p>{html.escape(b)}</p>" if isinstance(b, str) else b.html() for b in blocks
        )
