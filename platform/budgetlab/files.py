"""Write an output whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from budgetlab.errors import BudgetlabError

PathLike = str | os.PathLike[str]


def hidden_sibling(path: Path) -> Path:
    """An unused name on the same file system, so that renaming it to `path` is atomic."""
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")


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
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft path to write; it becomes `path` only if the block succeeds."""
    if path.exists() and not path.is_file():
        raise cannot_write(path, "it is not a regular file")
    target = path.resolve()
    if not target.parent.is_dir():
        raise cannot_write(path, "its folder does not exist")
    draft = hidden_sibling(target)
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    except OSError as error:
        raise cannot_write(path, error.strerror or str(error)) from error
    finally:
        if draft.exists():
            draft.unlink()
