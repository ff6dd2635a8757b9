"""Fields within fields, which `--column` names by a dotted path."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.inputs.reading.cells import Cells, is_text, plain
from budgetlab.inputs.reading.headers import header_key

_LOOKED_AT = 50_000  # rows, for one that has a nested field


def json_pointer(*keys: str) -> str:
    return "".join("/" + key.replace("~", "~0").replace("/", "~1") for key in keys)


def _within(column: pa.ChunkedArray, path: Sequence[str]) -> pa.ChunkedArray | None:
    if not path:
        return column
    if pa.types.is_struct(column.type) and column.type.get_field_index(path[0]) >= 0:
        return _within(plain(pc.struct_field(column, [path[0]])), path[1:])
    if not is_text(column):
        return None
    from budgetlab.store.connections import scratch

    with scratch() as session:
        found = session.table(
            "reading/json_within", cells=pa.table({"cell": column}), pointer=json_pointer(*path)
        )
    return plain(found["field"]) if found["field"].null_count < len(column) else None


def _paths(value: object, path: str) -> Iterator[str]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _paths(inner, f"{path}.{key}")
    elif isinstance(value, list) and value:
        yield from _paths(value[0], f"{path}.0")
    else:
        yield path


def nested_paths(cells: Cells, wanted: Callable[[str], bool]) -> Iterator[str]:
    """The paths to nested fields with a `wanted` name, as each column's first values show them."""
    for header, column in zip(cells.headers, cells.columns, strict=True):
        if is_text(column) or pa.types.is_struct(column.type):
            for value in column[:_LOOKED_AT].drop_null()[:20].to_pylist():
                if isinstance(value, str) and value.startswith(("{", "[")):
                    with suppress(ValueError, RecursionError):
                        value = json.loads(value)
                paths = _paths(value, header) if isinstance(value, dict | list) else ()
                yield from (path for path in paths if wanted(path.rpartition(".")[2]))


def add_nested(cells: Cells, paths: Sequence[str]) -> None:
    """Give each path a column, with the path as its header."""
    keys = [header_key(header) for header in cells.headers]
    for path in dict.fromkeys(paths):
        steps = path.split(".")
        for depth in range(1, len(steps)) if path not in cells.headers else ():
            outer = header_key(".".join(steps[:depth]))
            column = cells.columns[keys.index(outer)] if outer in keys else None
            if column is not None and (inner := _within(column, steps[depth:])) is not None:
                cells.headers.append(path)
                cells.columns.append(inner)
                break
