"""Serve an allocator over JSON Lines: one line in, one answer out, at once."""

import codecs
import json
from collections import Counter
from collections.abc import Callable
from typing import IO, Any

from budgetlab.errors import BudgetlabError, require
from budgetlab.formatting import counted, listing, quoted
from budgetlab.inputs.buyers import read_buyers
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.reading import limits
from budgetlab.live.allocator import Allocator, Decision
from budgetlab.live.records import FIRST_PERIOD, optional_json, period_name

_OPENS = ("period", "budgets", "expected_items", "max_items")
_FINISHES = ("period", "finished")


def _for_stream(message: str) -> str:
    """The reader's advice on periods names an option that only `load` has."""
    if "--budget-period" not in message:
        return message
    return (
        "stream takes no periods from --buyers: its budgets hold until the first period line.\n"
        "Give each buyer one row, and send each period's budgets in a period line."
    )


def buyer_limits(path: str, options: ReadOptions) -> tuple[dict[str, Any], list[str]]:
    """An Allocator's `budgets` and `max_items` from a buyers file, and the reader's notes."""
    try:
        buyers = read_buyers(path, options)
    except BudgetlabError as error:
        error.args = (_for_stream(str(error)),)
        raise
    buyers.provenance.require_renamings(options)
    rows = buyers.table.to_pylist()
    budgets = {row["buyer_id"]: row["budget"] for row in rows}
    caps = {row["buyer_id"]: row["max_items"] for row in rows}
    return {"budgets": budgets, "max_items": caps}, [*map(_for_stream, buyers.provenance.notes)]


def _wide_encoding(first: bytes) -> BudgetlabError | None:
    """In UTF-16 or UTF-32 not even the ends of lines can be found, so no line could be answered."""
    found = json.detect_encoding(first.ljust(4, b" "))
    if found.startswith("utf-8") or not first.strip(b"\0\r\n"):
        return None
    return BudgetlabError(
        f"The input is {found[:6].upper()}, and must be UTF-8. Nothing was decided.\n"
        f"Send UTF-8, or pass it through `iconv -f {found} -t utf-8`."
    )


def _parsed(line: bytes) -> Any:
    if len(line) > limits.LINE_BYTES:
        raise BudgetlabError(f"The line passes the limit of {limits.LINE_BYTES:,} bytes.")
    try:
        return json.loads(line.removeprefix(codecs.BOM_UTF8).decode())
    except UnicodeDecodeError as error:
        raise BudgetlabError(
            f"The line is not UTF-8, at byte {error.start + 1}. Convert the input to UTF-8."
        ) from None
    except (ValueError, RecursionError) as error:
        reason = f"This is not valid JSON: {error}" if line.strip() else "The line is empty"
        raise BudgetlabError(f"{reason}. Send one object on each line.") from None


def _decision_json(decision: Decision) -> str:
    item_id, buyer, probability, throttled, unknown = decision
    return (
        f'{{"item_id":{optional_json(item_id)},"buyer_id":{optional_json(buyer)},'
        f'"probability":{"null" if probability is None else repr(probability)},'
        f'"throttled":{"true" if throttled else "false"}'
        + (f',"cost":{json.dumps(decision.cost)}' if decision.two_prices else "")
        + (f',"period":{optional_json(decision.period)}' if decision.period else "")
        + (f',"unknown_buyers":{json.dumps(unknown)}}}' if unknown else "}")
    )


def _each_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON would keep the last of a buyer's two budgets."""
    repeated = [quoted(key) for key, count in Counter(key for key, _ in pairs).items() if count > 1]
    require(not repeated, f"This period line has {listing(repeated)} twice. Give each once.")
    return dict(pairs)


def _compact(**fields: object) -> str:
    return json.dumps(fields, separators=(",", ":"))


class Stream:
    """It may run for weeks and end in a kill, so the first trouble of each kind is told at once."""

    def __init__(self, allocator: Allocator, warn: Callable[[str], None]) -> None:
        self._allocator, self._warn = allocator, warn
        self._lines = self._bad_lines = 0
        self._period = allocator.period  # the one that the caller takes to be open
        self._warned: set[str] = set()

    def _warn_once(self, kind: str, problem: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self._warn(f"line {self._lines}: {problem}")

    def _item(self, line: dict[str, Any]) -> str:
        item_id: Any = line.get("item_id")
        decision = self._allocator.decide(item_id, line["candidates"])
        if (named := line.get("period")) is not None and str(named) != decision.period:
            self._warn_once(
                "own period",
                f"the item {quoted(decision.item_id)} names the period {quoted(named)}, but counts "
                f"in {quoted(decision.period or FIRST_PERIOD)}. Only a period line opens one.",
            )
        if decision.unknown_buyers:
            buyer = quoted(decision.unknown_buyers[0])
            self._warn_once("unknown", f"the buyer {buyer} has no budget, and so gets nothing.")
        if decision.period != self._period:
            self._warn_of_period(quoted(decision.item_id), decision.period)
        return _decision_json(decision)

    def _warn_of_period(self, item: str, period: str | None) -> None:
        name = quoted(period or FIRST_PERIOD)
        if period == self._allocator.period:
            self._warn_once(
                "old name",
                f"the item {item} counts in the period {name}, since {quoted(self._period)} is "
                "over and cannot be opened again. A new period needs a new name.",
            )
        else:
            self._warn_once(
                "old id",
                f"the item {item} was decided in the period {name}, and got that answer again. "
                "A new item needs a new id.",
            )

    def _period_line(self, line: Any) -> str:
        finishes = line.get("finished") is True
        allowed = _FINISHES if finishes else _OPENS
        surplus = [quoted(key) for key in line if key not in allowed]
        require(
            not surplus, f"This period line has {listing(surplus)}. It takes: {listing(allowed)}."
        )
        name = period_name(line["period"])
        if finishes:
            self._allocator.finish_period(name)
            return _compact(period=name, finished=True)
        budgets, expected, caps = map(line.get, _OPENS[1:])
        self._allocator.open_period(name, budgets, expected_items=expected, max_items=caps)
        self._period = name
        return _compact(period=name, buyers=len(budgets))

    def _answer(self, line: bytes) -> str:
        sent = None
        try:
            if isinstance(sent := _parsed(line), dict):
                if type(sent.get("candidates")) is list:
                    return self._item(sent)
                if "period" in sent and "item_id" not in sent:
                    return self._period_line(json.loads(line, object_pairs_hook=_each_once))
            raise BudgetlabError(
                'Send an object like {"item_id": "i1", "candidates": [...]} or '
                '{"period": "2026-03-03", "budgets": {"acme": 120}}.'
            )
        except BudgetlabError as error:
            if self._allocator.closed:
                raise
            self._bad_lines += 1
            self._warn_once("bad line", str(error))
            return self._refusal(error, sent.get("item_id") if isinstance(sent, dict) else None)

    def _refusal(self, error: BudgetlabError, item_id: object = None) -> str:
        named, reason = item_id if isinstance(item_id, str) else None, str(error).replace("\n", " ")
        return json.dumps({"line": self._lines, "item_id": named, "error": reason})

    def serve(self, lines: IO[bytes], answers: IO[bytes]) -> None:
        """Every line gets exactly one answer, so that a caller can pair them up."""
        while line := lines.readline(limits.LINE_BYTES + 1):
            self._lines += 1
            if self._lines == 1 and (error := _wide_encoding(line)):
                answers.write(self._refusal(error).encode() + b"\n")
                raise error
            answer = self._answer(line)
            while len(line) > limits.LINE_BYTES and not line.endswith(b"\n"):
                line = lines.readline(limits.LINE_BYTES + 1)
            answers.write(answer.encode() + b"\n")
            answers.flush()
        if self._bad_lines:
            self._warn(f"Refused {counted(self._bad_lines, 'bad line')} in all.")
