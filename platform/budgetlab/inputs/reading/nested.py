"""Fields within fields, which `--column` names by a dotted path."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from budgetlab.inputs.reading.cells import Cells, is_text, plain
from budgetlab.inputs.reading.headers import Headers, header_key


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


def add_nested(cells: Cells, headers: Headers) -> None:
    """Give each path that the user named a column, with the path as its header."""
    keys = [header_key(header) for header in cells.headers]
    for path in headers.paths:
        steps = path.split(".")
        for depth in range(1, len(steps)) if path not in cells.headers else ():
            outer = header_key(".".join(steps[:depth]))
            column = cells.columns[keys.index(outer)] if outer in keys else None
            if column is not None and (inner := _within(column, steps[depth:])) is not None:
                cells.headers.append(path)
                cells.columns.append(inner)
                break
