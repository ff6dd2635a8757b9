"""DuckDB instances in memory, to which files are attached. Each serves one thread at a time.

Starting one costs several times as much as attaching a file, so an idle one is kept for reuse.
"""

import os
import secrets
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted
from budgetlab.store.queries import literal, named

_BRIEF_SECONDS = 0.5  # After longer work an instance is closed, which gives its memory back.
_guard = threading.Lock()
_idle: dict[str, duckdb.DuckDBPyConnection] = {}  # by memory limit


def _close_idle() -> None:
    """A forked child would inherit an instance without its threads."""
    _guard.acquire()
    while _idle:
        _idle.popitem()[1].close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_close_idle, after_in_parent=_guard.release, after_in_child=_guard.release
    )


def _start(memory: str) -> duckdb.DuckDBPyConnection:
    instance = duckdb.connect(
        config={
            "storage_compatibility_version": "v1.0.0",  # so that older clients open the file
            # Every commit is a checkpoint, which takes effect at once. From a journal that a kill
            # cut short, DuckDB would keep the bulk rows of the unfinished commit.
            "checkpoint_threshold": "0B",
            "auto_checkpoint_skip_wal_threshold": 0,
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "enable_external_file_cache": False,
            "python_enable_replacements": False,
        }
    )
    try:
        instance.execute(f"SET memory_limit = {literal(memory)}")  # The rest spills to disk.
    except duckdb.Error:
        raise BudgetlabError(
            f"BUDGETLAB_SQL_MEMORY is {quoted(memory)}, which DuckDB does not take as an amount "
            "of memory.\nGive a number and a unit, such as 8GB or 8GiB."
        ) from None
    return instance


def spill_prefix(file: Path) -> Path:
    return file.with_name(f"{file.name[:200]}.tmp-")


def _own_spill_folder(beside: Path | None) -> Path:
    """DuckDB's spill files have fixed names. It makes the folder only if it needs it."""
    if beside is None or not os.access(beside.parent, os.W_OK):
        beside = Path(tempfile.gettempdir(), "budgetlab")
    return Path(f"{spill_prefix(beside)}{secrets.token_hex(8)}")


def _is_as_new(instance: duckdb.DuckDBPyConnection) -> bool:
    try:
        return instance.execute(named("catalog/as_new")).fetchall() == [(True,)]
    except duckdb.Error:
        return False


@contextmanager
def engine(beside: Path | None = None) -> Iterator[duckdb.DuckDBPyConnection]:
    """The caller detaches what it attaches. Rows spill next to the file `beside`."""
    memory = os.environ.get("BUDGETLAB_SQL_MEMORY") or "1500MB"
    with _guard:
        kept = _idle.pop(memory, None)
    instance, spill, reusable = kept or _start(memory), _own_spill_folder(beside), False
    try:
        instance.execute(f"SET temp_directory = {literal(str(spill))}")
        began = time.process_time()
        yield instance
        if time.process_time() - began < _BRIEF_SECONDS and not spill.exists():
            reusable = _is_as_new(instance)
    finally:
        with _guard:
            reusable = reusable and _idle.setdefault(memory, instance) is instance
        if not reusable:
            instance.close()
