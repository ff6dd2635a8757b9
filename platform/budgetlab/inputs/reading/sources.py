"""What can be read, and how globs and folders become files."""

import glob
import os
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Protocol, cast

from budgetlab.errors import BudgetlabError, NoFilesError
from budgetlab.files import PathLike
from budgetlab.inputs.layout import ReadOptions
from budgetlab.store.locks import refuse_database

STDIN = "-"
_NOT_A_DATABASE = "Name a file that was exported from it, or move it out of the folder."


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


def is_pipe(sources: Sources | None) -> bool:
    """Whether any of them can be read only once."""
    if isinstance(sources, list | tuple):
        return any(map(is_pipe, sources))
    return isinstance(sources, str | os.PathLike) and (sources == STDIN or Path(sources).is_fifo())


def _files(name: str) -> list[Path]:
    literal = os.path.lexists(name)
    if literal and not os.path.isdir(name):  # noqa: PTH112 (Path.is_dir can raise)
        refuse_database(Path(name), _NOT_A_DATABASE)
        return [Path(name)]
    if not literal and "://" in name:  # It may hold a password, so it is not shown.
        raise BudgetlabError(
            f"A {name.partition('://')[0][:30]}:// address is not a file.\n"
            "Download the file, or give a database's address as BUDGETLAB_SOURCE."
        )
    pattern = os.path.expanduser(name)  # noqa: PTH111
    matches = [name] if literal else glob.glob(pattern, recursive=True)  # noqa: PTH207
    if not matches:
        raise NoFilesError(f"{name}: no such file.\nCheck its name and the working folder.")
    # What a folder would skip, a wildcard skips too; a name that is spelled out is meant.
    meant = [part for part in Path(pattern).parts if part[0] in "._" or "*" not in part]
    found: list[Path] = []
    for match in map(Path, matches):
        markers = [part for part in match.parts if _is_marker(part) and not literal]
        if all(any(fnmatchcase(part, each) for each in meant) for part in markers):
            found += _parts(match) if match.is_dir() else [match]
    if not found:
        raise NoFilesError(f"{name} holds no data files.\nName a file, or a folder of parts.")
    # A file that links reach twice is read once, by its shortest path.
    distinct = {path.resolve(): path for path in sorted(found, key=_longest_first)}
    for path in distinct.values():
        refuse_database(path, _NOT_A_DATABASE)
    return sorted(distinct.values(), key=_natural)


def _parts(folder: Path) -> list[Path]:
    def refuse(error: OSError) -> None:
        raise BudgetlabError(
            f"Cannot list {error.filename}: {error.strerror}.\nCheck its permissions."
        )

    parts: list[Path] = []
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        above = {each.resolve() for each in (Path(parent), *Path(parent).absolute().parents)}
        folders[:] = [
            name
            for name in folders
            if not _is_marker(name) and Path(parent, name).resolve() not in above
        ]
        parts.extend(Path(parent, name) for name in names if not _is_marker(name))
    return parts


def _is_marker(name: str) -> bool:
    """Hidden files, and what Spark, Hadoop, Excel and Windows leave beside the data."""
    return (
        (name.startswith((".", "_", "~$")) and not re.match(r"_\w+=", name))
        or name.endswith((".crc", "_$folder$"))
        or name.lower() in ("thumbs.db", "desktop.ini")
    )


def _longest_first(path: Path) -> tuple[int, bool, str]:
    return -len(path.parts), "=" in path.parent.name, str(path)


def _natural(path: Path) -> tuple[list[str | int], str]:
    pieces = re.split(r"([0-9]+)", str(path))
    return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)], str(path)
