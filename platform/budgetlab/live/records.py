"""The lines of a decision log after its header: an item's decision, a period's start, its end."""

import json
import time
from dataclasses import dataclass, field
from datetime import date
from json.encoder import encode_basestring_ascii as json_text
from typing import Any, NamedTuple

from budgetlab.errors import require
from budgetlab.formatting import quoted
from budgetlab.live.items import Candidate, as_id, as_number, checked_candidates
from budgetlab.live.settings import Terms

FIRST_PERIOD = "(start)"  # the name of the items before any period line
LONGEST_NAME = 200
OPENING = b'{"period":'  # how the line that opens a period begins, and no other
FINISH = b'{"finished":'


def optional_json(text: str | None) -> str:
    return "null" if text is None else json_text(text)


def period_name(given: Any) -> str:
    name = given.isoformat() if isinstance(given, date) else as_id("period", given)
    require(
        bool(name.strip()) and len(name) <= LONGEST_NAME and name != FIRST_PERIOD,
        f"A period cannot be called {quoted(name)}. Give it another name, of at most "
        f"{LONGEST_NAME} characters.",
    )
    return name


def _candidate_json(candidate: Candidate, probability: float) -> str:
    buyer, cost, control, treatment, mean, sd, control_cost, treatment_cost = candidate
    optional = "" if mean is None else f',"mean":{mean!r}'
    if sd is not None:
        optional += f',"sd":{sd!r}'
    if control_cost is not None:
        optional += f',"control_cost":{control_cost!r}'
    if treatment_cost is not None:
        optional += f',"treatment_cost":{treatment_cost!r}'
    return (
        f'{{"buyer_id":{json_text(buyer)},"cost":{cost!r},"control":{control!r},'
        f'"treatment":{treatment!r}{optional},"probability":{probability!r}}}'
    )


class Decided(NamedTuple):
    item_id: str
    time: float  # Unix seconds
    drawn: int | None  # its place among the candidates
    served: bool
    candidates: list[Candidate]
    chances: list[float]

    def line(self) -> bytes:
        item_id, seconds, drawn, served, candidates, chances = self
        buyer = "null" if drawn is None else json_text(candidates[drawn].buyer_id)
        listed = ",".join(map(_candidate_json, candidates, chances))
        return (
            f'{{"item_id":{json_text(item_id)},"time":{seconds:.3f},'
            f'"buyer_id":{buyer if served else "null"},"drawn":{buyer},"candidates":[{listed}]}}\n'
        ).encode()

    @classmethod
    def of(cls, fields: dict[str, Any]) -> "Decided":
        candidates, buyer = checked_candidates(fields["candidates"]), fields["drawn"]
        chance = {each["buyer_id"]: float(each["probability"]) for each in fields["candidates"]}
        buyers = [candidate.buyer_id for candidate in candidates]
        chances = [chance[each] for each in buyers]
        if fields["buyer_id"] not in (None, buyer) or not all(0 <= x <= 1 for x in chances):
            raise ValueError
        drawn, served = None if buyer is None else buyers.index(buyer), bool(fields["buyer_id"])
        item_id = as_id("item_id", fields["item_id"])
        return cls(
            item_id, as_number("time", fields["time"], 0, 1e11), drawn, served, candidates, chances
        )


@dataclass(frozen=True)
class Inherited:
    """All that a period needs of those before it, so that resuming reads none of them."""

    items: int = 0
    predicts: tuple[bool, bool] | None = None  # whether candidates have a mean, and an sd
    costs_seen: tuple[float, float] = (0.0, 0.0)
    # A buyer's two prices, and the number of candidates that they rest on.
    prices: dict[str, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Opening:
    name: str | None  # None for the header, which opens the first period
    terms: Terms
    inherited: Inherited
    previous: int = 0  # where in the log the period before was opened; 0 is the header

    def line(self) -> bytes:
        head = {"period": self.name, "previous": self.previous, "time": round(time.time(), 3)}
        fields = head | self.terms.as_json() | vars(self.inherited)
        return json.dumps(fields, separators=(",", ":")).encode() + b"\n"

    @classmethod
    def of(cls, fields: dict[str, Any]) -> "Opening":
        predicts, (total, count) = fields["predicts"], fields["costs_seen"]
        inherited = Inherited(
            int(fields["items"]),
            predicts and (predicts[0], predicts[1]),
            (float(total), float(count)),
            {buyer: [float(row[k]) for k in range(3)] for buyer, row in fields["prices"].items()},
        )
        name = as_id("period", fields["period"])
        return cls(name, Terms.take(fields), inherited, int(fields["previous"]))


@dataclass(frozen=True)
class Finish:
    name: str | None

    def line(self) -> bytes:
        return FINISH + f'{optional_json(self.name)},"time":{time.time():.3f}}}\n'.encode()


Record = Decided | Opening | Finish


def parse_record(line: bytes) -> Record:
    fields = json.loads(line.decode())
    if "item_id" in fields:
        return Decided.of(fields)
    return Opening.of(fields) if line.startswith(OPENING) else Finish(fields["finished"])
