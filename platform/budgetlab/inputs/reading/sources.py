"""What can be read, and how globs and folders become files."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol, cast

from budgetlab.errors import BudgetlabError
from budgetlab.files import PathLike
from budgetlab.inputs.layout import ReadOptions

STDIN = "-"


class Frame(Protocol):
    """A pandas or Polars data frame, or an Arrow table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Source = PathLike | Frame
Sources = Source | Sequence[Source]


def expand(sources: Sources, options: ReadOptions) -> list[Source]:
    """Replace each glob and folder by its files, in natural order: part-2 before part-10."""
    expanded: list[Source] = []
    for source in sources if isinstance(sources, list | tuple) else [cast(Source, sources)]:
        if isinstance(source, str) and (source == STDIN or options.source):
            expanded.append(source)
        elif isinstance(source, str | os.PathLike):
            expanded.extend(_files(os.fspath(source)))
        else:
            expanded.append(source)
    return expanded


def _files(name: str) -> list[Path]:
    literal = os.path.lexists(name)
    if literal and not os.path.isdir(name):  # noqa: PTH112 (Path.is_dir can raise)
        return [Path(name)]
    matches = [name] if literal else glob.glob(os.path.expanduser(name), recursive=True)  # noqa: PTH111, PTH207
    if not matches:
        raise BudgetlabError(f"{name}: no such file.\nCheck its name and the working folder.")
    found: set[Path] = set()
    for match in map(Path, matches):
        if match.is_dir():
            found.update(_parts(match))
        elif not _is_marker(match.name):
            found.add(match)
    if not found:
        raise BudgetlabError(f"{name} holds no data files.\nName a file, or a folder of parts.")
    return sorted(found, key=_natural)


def _parts(folder: Path) -> list[Path]:
    def refuse(error: OSError) -> None:
        raise BudgetlabError(
            f"Cannot list {error.filename}: {error.strerror}.\nCheck its permissions."
        )

    parts: list[Path] = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not _is_marker(name)]
        parts.extend(Path(parent, name) for name in names if not _is_marker(name))
    return parts


def _is_marker(name: str) -> bool:
    """Hidden files, and what Spark, Hadoop, Excel and Windows leave beside the data."""
    return (
        name.startswith((".", "_", "~$"))
        or name.endswith((".crc", "_$folder$"))
        or name.lower() in ("thumbs.db", "desktop.ini")
    )


def _natural(path: Path) -> tuple[list[str | int], str]:
    pieces = re.split(r"([0-9]+)", str(path))
    return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)], str(path)
