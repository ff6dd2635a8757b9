"""JSON Lines and JSON arrays. Values are read as text, so that long ids keep every digit."""

import json
import re
from collections.abc import Iterator
from functools import reduce
from itertools import islice
from operator import getitem
from pathlib import Path

import duckdb
import numpy as np

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import quoted
from budgetlab.inputs.reading import limits
from budgetlab.inputs.reading.cells import Cells
from budgetlab.inputs.reading.decoding import Text
from budgetlab.inputs.reading.headers import Headers, repeated_header
from budgetlab.inputs.reading.nested import json_pointer
from budgetlab.store.connections import scratch
from budgetlab.store.failures import first_line
from budgetlab.store.queries import Query

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_STEP = np.zeros(256, np.int8)
_STEP[list(b"[{")], _STEP[list(b"]}")] = 1, -1


def _count_documents(name: str, path: Path) -> int:
    """The number of objects and arrays at the top. Nesting that is too deep is refused."""
    depth, in_string, pending, documents = 0, False, b"", 0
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
            steps = _STEP[marks] * ~quoted_text
            depths = depth + np.cumsum(steps)
            if depths.max() > limits.JSON_DEPTH:
                raise limits.past_limit(name, "its nesting", limits.JSON_DEPTH, "levels")
            depth, in_string = int(depths[-1]), bool(quoted_text[-1])
            documents += int(np.count_nonzero((depths == 0) & (steps < 0)))
    return documents


def _lists_of_records(value: object, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        yield path
    for key, member in value.items() if isinstance(value, dict) else ():
        yield from _lists_of_records(member, (*path, key))


def _outer_keys(headers: Headers, record: dict[str, object]) -> list[str]:
    return [*record, *(path for path in headers.paths if path.partition(".")[0] in record)]


def _wrapping(name: str, path: Path, opening: str, headers: Headers) -> tuple[str, ...]:
    """The keys above the records in a file like {"data": [{…}, …]}, or in several such pages."""
    if not opening.startswith("{") or not re.search(r":\s*\[\s*\{", opening):
        return ()
    decoder = json.JSONDecoder(parse_int=str)
    try:
        page = decoder.raw_decode(opening)[0]
    except ValueError:
        with path.open(encoding="utf-8") as file:
            longer = file.read(limits.WRAPPED_BYTES).lstrip()
        try:
            page = decoder.raw_decode(longer)[0]
        except ValueError:
            if path.stat().st_size > limits.WRAPPED_BYTES:
                raise _too_much_wrapped(name) from None
            return ()
    if headers.score(_outer_keys(headers, page))[0]:  # a record that holds a list of its own
        return ()
    lists = {keys: reduce(getitem, keys, page)[0] for keys in _lists_of_records(page)}
    fitting = [keys for keys in lists if headers.score(_outer_keys(headers, lists[keys]))[0]]
    found = fitting or [*lists]
    return found[0] if len(found) == 1 else ()


def _too_much_wrapped(name: str) -> BudgetlabError:
    remedy = "Save the records as JSON Lines, or as a plain array; those have no such limit."
    return limits.past_limit(name, "an array under a key", limits.WRAPPED_BYTES, "bytes", remedy)


def read_json(name: str, text: Text, wanted: Headers) -> Cells:
    documents = _count_documents(name, text.path)
    with text.path.open(encoding="utf-8") as file:
        opening = file.read(limits.LINE_BYTES).lstrip()
    by_line = opening.startswith("{") and opening.partition("\n")[0].rstrip().endswith("}")
    keys_above = _wrapping(name, text.path, opening, wanted)
    # Arrays joined end to end are read as pages are.
    joined = opening.startswith("[") and documents > 1
    wrapped = bool(keys_above) or joined
    shape = (
        "array" if opening.startswith("[") else "newline_delimited" if by_line else "unstructured"
    )
    uses = {"records": "reading/json_wrapped" if wrapped else "reading/json_records"}
    values = {"path": str(text.path), "shape": shape, "pointer": json_pointer(*keys_above)}
    values_and_size = values | {"most": limits.WRAPPED_BYTES if wrapped else limits.LINE_BYTES}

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
            table = session.table(
                query, pointers=[*map(json_pointer, headers), "/"], **values_and_size
            )
            pages = session.values("reading/json_pages", **values_and_size) if keys_above else []
    except duckdb.Error as error:
        if "maximum_object_size" in str(error):
            if wrapped:
                raise _too_much_wrapped(name) from None
            raise limits.past_limit(name, "a record", limits.LINE_BYTES, "bytes") from None
        raise _malformed(name, text.path, by_line, error) from None
    if not all(pages):
        raise BudgetlabError(
            f"{name}: page {pages.index(False) + 1} has no list under "
            f"{quoted('.'.join(keys_above))}.\nExport it again, or remove it."
        )
    notes = [f"{name}: read the records under {quoted('.'.join(keys_above))}."] * bool(keys_above)
    return Cells(name, headers, table.columns[: len(headers)], place, notes=text.notes + notes)


def _malformed(name: str, path: Path, by_line: bool, error: duckdb.Error) -> BudgetlabError:
    """DuckDB's own line numbers are not those of the file."""
    place, reason = name, first_line(error).replace(str(path), name)
    with path.open("rb") as file:
        small = path.stat().st_size <= limits.WRAPPED_BYTES
        for number, piece in enumerate(file if by_line else [file.read()] if small else []):
            try:
                json.loads(piece.rstrip() or "0", parse_int=str)
            except json.JSONDecodeError as found:
                place, reason = f"{name}, line {number + found.lineno}", found.msg
                if found.doc[: found.pos].rstrip().endswith(","):
                    reason += ", after a comma"
                break
    return BudgetlabError(
        f"{place}: this is not valid JSON ({reason}).\nMend it, or export it again."
    )
