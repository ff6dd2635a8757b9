"""Write an output whole or not at all."""

import glob
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from budgetlab.errors import BudgetlabError

PathLike = str | os.PathLike[str]

_ABANDONED_SECONDS = 3600


def hidden_sibling(path: Path) -> Path:
    """An unused name on the same file system, so that renaming it to `path` is atomic.

    Drafts that killed commands left for the same path are removed.
    """
    prefix = f".{path.name[:50]}."
    for draft in path.parent.glob(f"{glob.escape(prefix)}{'?' * 8}.partial*"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                draft.unlink()
    return path.with_name(f"{prefix}{secrets.token_hex(4)}.partial")


def cannot_write(path: Path, reason: str) -> BudgetlabError:
    return BudgetlabError(
        f"Cannot write {path}: {reason}. It was left as it was.\n"
        "Check that its folder exists, is writable and has free space."
    )


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error.strerror or str(error)) from error


@contextmanager
def _nameless(draft: Path) -> Iterator[Path]:
    """Where the system can, the draft has no name until it is whole, so a kill leaves nothing."""
    try:
        descriptors = os.open("/proc/self/fd", os.O_RDONLY)
    except OSError:
        yield draft
        return
    file = None
    try:
        with suppress(OSError, AttributeError):
            file = os.open(draft.parent, os.O_TMPFILE | os.O_RDWR, 0o666)
        yield draft if file is None else Path(f"/proc/self/fd/{file}")
        if file is not None:
            os.link(str(file), draft, src_dir_fd=descriptors)
    finally:
        for descriptor in filter(None, (file, descriptors)):
            os.close(descriptor)


@contextmanager
def replacing(path: Path, named: bool = False) -> Iterator[Path]:
    """Yield a draft path to write; it becomes `path` only if the block succeeds.

    DuckDB keeps a journal beside its file, and so needs a draft that is `named`.
    """
    if path.exists() and not path.is_file():
        raise cannot_write(path, "it is not a regular file")
    target = path.resolve()
    if not target.parent.is_dir():
        raise cannot_write(path, "its folder does not exist")
    draft = hidden_sibling(target)
    try:
        with nullcontext(draft) if named else _nameless(draft) as writable:
            yield writable
            with writable.open("r+b") as written:
                os.fsync(written.fileno())
        draft.replace(target)
    except OSError as error:
        raise cannot_write(path, error.strerror or str(error)) from error
    finally:
        if draft.exists():
            draft.unlink()
