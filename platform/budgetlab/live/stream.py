"""Serve an allocator over JSON Lines: one line in, one answer out, at once."""

import codecs
import json
from dataclasses import dataclass
from typing import IO, Any

from budgetlab.errors import BudgetlabError, require
from budgetlab.formatting import counted, listing, quoted
from budgetlab.inputs.buyers import read_buyers
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.reading import limits
from budgetlab.live.allocator import Allocator, Decision
from budgetlab.live.records import optional_json, period_name

_OPENS = ("period", "budgets", "expected_items", "max_items")
_FINISHES = ("period", "finished")


def buyer_limits(path: str, options: ReadOptions) -> tuple[dict[str, Any], tuple[str, ...]]:
    """An Allocator's `budgets` and `max_items` from a buyers file, and the reader's notes."""
    buyers = read_buyers(path, options)
    buyers.provenance.require_renamings(options)
    rows = buyers.table.to_pylist()
    budgets = {row["buyer_id"]: row["budget"] for row in rows}
    caps = {row["buyer_id"]: row["max_items"] for row in rows}
    return {"budgets": budgets, "max_items": caps}, buyers.provenance.notes


def _require_narrow(first: bytes) -> None:
    """In UTF-16 or UTF-32 not even the ends of lines can be found, so no line could be answered."""
    found = json.detect_encoding(first.ljust(4, b" "))
    if not found.startswith("utf-8") and first.strip(b"\0\r\n"):
        raise BudgetlabError(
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


def _period_line(allocator: Allocator, line: dict[str, Any]) -> str:
    finishes = line.get("finished") is True
    allowed = _FINISHES if finishes else _OPENS
    surplus = [quoted(key) for key in line if key not in allowed]
    require(not surplus, f"This period line has {listing(surplus)}. It takes: {listing(allowed)}.")
    name = period_name(line["period"])
    if finishes:
        allocator.finish_period(name)
        return json.dumps({"period": name, "finished": True}, separators=(",", ":"))
    expected, caps = line.get("expected_items"), line.get("max_items")
    allocator.open_period(name, line.get("budgets"), expected_items=expected, max_items=caps)  # type: ignore[arg-type]
    return json.dumps({"period": name, "buyers": len(line["budgets"])}, separators=(",", ":"))


@dataclass
class Stream:
    allocator: Allocator
    lines: int = 0
    bad_lines: int = 0
    first_error: str = ""
    late_repeats: int = 0  # items that got the answer of an earlier period

    def _answer(self, sent: Any) -> str:
        if isinstance(sent, dict):
            if type(sent.get("candidates")) is list:
                decision = self.allocator.decide(sent.get("item_id"), sent["candidates"])  # type: ignore[arg-type]
                self.late_repeats += decision.period != self.allocator.period
                return _decision_json(decision)
            if "period" in sent and "item_id" not in sent:
                return _period_line(self.allocator, sent)
        raise BudgetlabError(
            'Send an object like {"item_id": "i1", "candidates": [...]} or '
            '{"period": "2026-03-03", "budgets": {"acme": 120}}.'
        )

    def _refusal(self, sent: Any, error: BudgetlabError) -> str:
        reason = str(error).replace("\n", " ")
        self.bad_lines += 1
        self.first_error = self.first_error or f"line {self.lines}: {reason}"
        named = sent.get("item_id") if isinstance(sent, dict) else None
        named = named if isinstance(named, str) else None
        return json.dumps({"line": self.lines, "item_id": named, "error": reason})

    def serve(self, lines: IO[bytes], answers: IO[bytes]) -> None:
        """Every line gets exactly one answer, so that a caller can pair them up."""
        while line := lines.readline(limits.LINE_BYTES + 1):
            self.lines, sent, fatal = self.lines + 1, None, self.lines == 0
            try:
                if fatal:
                    _require_narrow(line)
                    fatal = False
                answer = self._answer(sent := _parsed(line))
            except BudgetlabError as error:
                if self.allocator.closed:
                    raise
                answer = self._refusal(sent, error)
                if fatal:
                    answers.write(answer.encode() + b"\n")
                    raise
                while len(line) > limits.LINE_BYTES and not line.endswith(b"\n"):
                    line = lines.readline(limits.LINE_BYTES + 1)
            answers.write(answer.encode() + b"\n")
            answers.flush()

    def warnings(self) -> list[str]:
        refused = f"Refused {counted(self.bad_lines, 'bad line')}. The first was {self.first_error}"
        repeated = (
            f"{counted(self.late_repeats, 'item')} had been decided in an earlier period, and got "
            "that answer. An id must name one item in the whole experiment."
        )
        return [refused] * bool(self.bad_lines) + [repeated] * bool(self.late_repeats)
