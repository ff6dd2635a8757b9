"""Arrow's values as Python's, with a dict for each map."""

from typing import Any

import pyarrow as pa


def _with_dicts(value: Any, kind: pa.DataType) -> Any:
    if value is None or pa.types.is_union(kind):
        return value
    if pa.types.is_map(kind):
        return {key: _with_dicts(member, kind.item_type) for key, member in value}
    if pa.types.is_struct(kind):
        return {field.name: _with_dicts(value[field.name], field.type) for field in kind}
    if kind.num_fields:
        return [_with_dicts(member, kind.value_type) for member in value]
    return value


def python_values(column: pa.Array | pa.ChunkedArray) -> list[Any]:
    values: list[Any] = column.to_pylist()
    if not column.type.num_fields:
        return values
    return [_with_dicts(value, column.type) for value in values]
