"""JSON Lines and JSON arrays. Values are read as text, so that long ids keep every digit."""

import json
import re
from itertools import islice
from pathlib import Path

import duckdb
import numpy as np

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted
from budgetlab.inputs.reading import limits
from budgetlab.inputs.reading.cells import Cells
from budgetlab.inputs.reading.decoding import Text
from budgetlab.inputs.reading.headers import repeated_header
from budgetlab.store.connections import first_line, scratch
from budgetlab.store.queries import Query

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_STEP = np.zeros(256, np.int8)
_STEP[list(b"[{")], _STEP[list(b"]}")] = 1, -1
_WRAPPED_BYTES = 64 << 20


def _require_shallow(name: str, path: Path) -> None:
    depth, in_string, pending = 0, False, b""
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            chunk = (pending + chunk).replace(b"\\\\", b"").replace(b'\\"', b"")
            pending = b"\\" if chunk.endswith(b"\\") else b""
            marks = np.frombuffer(
                chunk.translate(None, _NOT_STRUCTURE).replace(b'""', b""), np.uint8
            )
            if not len(marks):
                continue
            quoted_text = (np.cumsum(marks == ord('"')) + in_string) % 2 == 1
            depths = depth + np.cumsum(_STEP[marks] * ~quoted_text)
            if depths.max() > limits.JSON_DEPTH:
                raise limits.past_limit(name, "its nesting", limits.JSON_DEPTH, "levels")
            depth, in_string = int(depths[-1]), bool(quoted_text[-1])


def _unwrapped(path: Path) -> tuple[str, str] | None:
    """The key and JSON path of the records in a file like {"data": [{…}, …]}."""
    with path.open(encoding="utf-8") as file:
        if path.stat().st_size > _WRAPPED_BYTES or not re.search(
            r":\s*\[\s*\{", file.read(1 << 16)
        ):
            return None
        file.seek(0)
        try:
            whole = json.load(file)
        except ValueError:
            return None
    members = whole.items() if isinstance(whole, dict) else ()
    keys = [
        key
        for key, rows in members
        if isinstance(rows, list) and rows and isinstance(rows[0], dict)
    ]
    return (keys[0], _pointer(keys[0])) if len(keys) == 1 else None


def _pointer(key: str) -> str:
    return "/" + key.replace("~", "~0").replace("/", "~1")


def read_json(name: str, text: Text) -> Cells:
    _require_shallow(name, text.path)
    with text.path.open(encoding="utf-8") as file:
        opening = file.read(limits.LINE_BYTES).lstrip()
    by_line = opening.startswith("{") and opening.partition("\n")[0].rstrip().endswith("}")
    wrapped = _unwrapped(text.path)
    shape = (
        "array" if opening.startswith("[") else "newline_delimited" if by_line else "unstructured"
    )
    uses = {"records": "reading/json_wrapped" if wrapped else "reading/json_records"}
    values = {"path": str(text.path), "shape": shape, "pointer": wrapped and wrapped[1]}
    values_and_size = values | {"most": _WRAPPED_BYTES if wrapped else limits.LINE_BYTES}

    def place(row: int) -> str:
        if wrapped or not by_line:
            return f"{name}, record {row + 1}"
        with text.path.open("rb") as file:
            lines = (number for number, line in enumerate(file, 1) if line.strip())
            return f"{name}, line {next(islice(lines, row, None))}"

    try:
        with scratch() as session:
            shapes = session.values(Query("reading/json_keys", uses), **values_and_size)
            headers = sorted({key for keys in shapes for key in keys})
            limits.require_few_columns(name, len(headers))
            for keys in shapes:
                if not keys:
                    raise BudgetlabError(
                        f"{name} has a record that is not an object with fields.\n"
                        'Write each row as an object, such as {"buyer_id": "b1", "budget": 5}.'
                    )
                if len(set(keys)) < len(keys):
                    raise repeated_header(name, [key for key in keys if keys.count(key) > 1])
            fields = ", ".join(f"cells[{k + 1}]" for k in range(len(headers))) or "NULL"
            query = Query("reading/json_fields", uses, {"fields": fields})
            table = session.table(query, pointers=[*map(_pointer, headers), "/"], **values_and_size)
    except duckdb.Error as error:
        if "maximum_object_size" in str(error):
            raise limits.past_limit(name, "a record", limits.LINE_BYTES, "bytes") from None
        raise _malformed(name, text.path, by_line, error) from None
    notes = [f"{name}: read the records under {quoted(wrapped[0])}."] if wrapped else []
    return Cells(name, headers, table.columns[: len(headers)], place, notes=text.notes + notes)


def _malformed(name: str, path: Path, by_line: bool, error: duckdb.Error) -> BudgetlabError:
    """DuckDB's own line numbers are not those of the file."""
    place, reason = name, first_line(error).replace(str(path), name)
    with path.open("rb") as file:
        small = path.stat().st_size <= _WRAPPED_BYTES
        for number, piece in enumerate(file if by_line else [file.read()] if small else []):
            try:
                json.loads(piece.rstrip() or "0", parse_int=str)
            except json.JSONDecodeError as found:
                place, reason = f"{name}, line {number + found.lineno}", found.msg
                break
    return BudgetlabError(
        f"{place}: this is not valid JSON ({reason}).\nMend it, or export it again."
    )
