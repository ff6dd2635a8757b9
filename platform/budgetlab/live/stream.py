"""Serve an allocator over JSON Lines: one item in, one answer out, at once."""

import json
from typing import IO, Any

from budgetlab.errors import BudgetlabError
from budgetlab.inputs.buyers import read_buyers
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.reading import limits
from budgetlab.live.allocator import Allocator, optional_json


def buyer_limits(path: str) -> tuple[dict[str, Any], tuple[str, ...]]:
    """An Allocator's `budgets` and `max_items` from a buyers file, and the reader's notes."""
    buyers = read_buyers(path, ReadOptions())
    rows = buyers.table.to_pylist()
    budgets = {row["buyer_id"]: row["budget"] for row in rows}
    caps = {row["buyer_id"]: row["max_items"] for row in rows if row["max_items"] is not None}
    return {"budgets": budgets, "max_items": caps}, buyers.provenance.notes


def _answer(allocator: Allocator, line: bytes, number: int) -> str:
    item: Any = None
    try:
        item = json.loads(line.decode("utf-8-sig") if number == 1 else line.decode())
        if not isinstance(item, dict) or type(item.get("candidates")) is not list:
            raise BudgetlabError('Send an object like {"item_id": "i1", "candidates": [...]}.')
        item_id, buyer, probability, throttled, unknown = allocator.decide(
            item.get("item_id", ""), item["candidates"]
        )
    except (ValueError, RecursionError, BudgetlabError) as error:
        if allocator.closed:
            raise
        reason = (
            str(error) if isinstance(error, BudgetlabError) else f"This is not valid JSON: {error}."
        )
        named = item.get("item_id") if isinstance(item, dict) else None
        return json.dumps(
            {"line": number, "item_id": named if isinstance(named, str) else None, "error": reason}
        )
    return (
        f'{{"item_id":{optional_json(item_id)},"buyer_id":{optional_json(buyer)},'
        f'"probability":{"null" if probability is None else repr(probability)},'
        f'"throttled":{"true" if throttled else "false"}'
        + (f',"unknown_buyers":{json.dumps(unknown)}}}' if unknown else "}")
    )


def serve(allocator: Allocator, lines: IO[bytes], answers: IO[bytes]) -> None:
    """Every line gets exactly one answer, so that a caller can pair them up."""
    number = 0
    while line := lines.readline(limits.LINE_BYTES + 1):
        number += 1
        if len(line) <= limits.LINE_BYTES:
            answer = _answer(allocator, line, number)
        else:
            while line and not line.endswith(b"\n"):
                line = lines.readline(limits.LINE_BYTES)
            reason = f"The line passes the limit of {limits.LINE_BYTES:,} bytes."
            answer = json.dumps({"line": number, "item_id": None, "error": reason})
        answers.write(answer.encode() + b"\n")
        answers.flush()
