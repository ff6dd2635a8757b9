"""The paced design, live: one call for each item."""

import math
import secrets
import threading
import time
from collections.abc import Iterable, Mapping
from json.encoder import encode_basestring_ascii as json_text
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from budgetlab.allocation.hashing import uniform
from budgetlab.design.paced import Pacer
from budgetlab.design.problem import Settings
from budgetlab.errors import BudgetlabError, require
from budgetlab.files import PathLike
from budgetlab.live.items import Candidate, as_id, checked_candidates
from budgetlab.live.journal import Journal, Record
from budgetlab.live.settings import Header, Prices, forecast_for
from budgetlab.market import spend_limit


class Decision(NamedTuple):
    item_id: str
    buyer_id: str | None  # None: serve nobody
    probability: float | None  # of drawing the candidate that was drawn, if one was
    throttled: bool  # A buyer was drawn, but could no longer pay.
    unknown_buyers: tuple[str, ...]  # These have no budget here, and so had no chance.


def _candidate_json(candidate: Candidate, probability: float) -> str:
    buyer, cost, control, treatment, mean, sd = candidate
    return (
        f'{{"buyer_id":{json_text(buyer)},"cost":{cost!r},"control":{control!r},"treatment":{treatment!r}'
        + ("" if mean is None else f',"mean":{mean!r}')
        + ("" if sd is None else f',"sd":{sd!r}')
        + f',"probability":{probability!r}}}'
    )


def optional_json(text: str | None) -> str:
    return "null" if text is None else json_text(text)


class Allocator:
    """Decides each item as it arrives, within every budget, and logs it before answering.

    If `log` exists, the allocator resumes from it: the other arguments may then be left out, and
    must otherwise equal those it began with. `sync` makes each decision survive a power cut too.
    It is safe to share between threads.
    """

    def __init__(
        self,
        log: PathLike,
        budgets: Mapping[str, float] | None = None,
        *,
        expected_items: int | None = None,
        max_items: Mapping[str, int] | None = None,
        experiment: str | None = None,
        seed: int | None = None,
        rho: float | None = None,
        floor: float | None = None,
        prices: Prices | None = None,
        sync: bool = False,
    ) -> None:
        given: dict[str, Any] = {
            "experiment": experiment,
            "seed": seed,
            "expected_items": expected_items,
            "rho": rho,
            "floor": floor,
        }
        for name, amounts in (("budgets", budgets), ("max_items", max_items)):
            given[name] = (
                None
                if amounts is None
                else {buyer: float(value) for buyer, value in amounts.items()}
            )
        given["prices"] = (
            None
            if prices is None
            else {buyer: [*map(float, pair)] for buyer, pair in prices.items()}
        )
        given = {name: value for name, value in given.items() if value is not None}
        path = Path(log)
        fresh = None if path.exists() else self._new_header(given)
        self._lock, self._journal = threading.Lock(), Journal(path, sync)
        try:
            stored = self._journal.header()
            self._header = header = stored or fresh or self._new_header(given)
            for name in (name for name, value in given.items() if value != getattr(header, name)):
                raise BudgetlabError(
                    f"{path} began with other {name}.\n"
                    "Leave that out to resume it, or name a new log."
                )
            self._start(header)
            if stored is None:
                self._journal.append(header.line())
        except BaseException:
            self.close()
            raise

    @staticmethod
    def _new_header(given: dict[str, Any]) -> Header:
        require(
            {"budgets", "expected_items"} <= given.keys(),
            "A new log needs the buyers' budgets and the expected number of items.",
        )
        usual: dict[str, Any] = {
            "experiment": "default",
            "seed": secrets.randbits(31),
            "rho": Settings.rho,
            "floor": Settings.floor,
        }
        header = Header(**usual | given)
        if header.prices:
            forecast_for([*header.budgets], given["prices"])
        return header

    def _start(self, header: Header) -> None:
        ids = sorted(header.budgets)
        limits = np.array(
            [(header.budgets[b], header.max_items.get(b, math.inf)) for b in ids], float
        )
        prices = {buyer: (pair[0], pair[1]) for buyer, pair in header.prices.items()}
        settings, forecast = (
            Settings("paced", header.rho, header.floor),
            forecast_for(ids, prices) if prices else None,
        )
        self._pacer = Pacer.start(settings, limits, header.expected_items, forecast)
        self._numbers = {buyer: number for number, buyer in enumerate(ids)}
        self._limits = spend_limit(limits).tolist()
        self._spend, self._served = [0.0] * len(ids), [0] * len(ids)
        self._offsets: dict[str, int] = {}
        self._predicts: tuple[bool, bool] | None = None
        self._pacer.warm_up()
        for offset, record, candidates, chances in self._journal.replay():
            self._require_alike(candidates)
            self._pace(candidates, chances)
            served = next((c for c in candidates if c[0] == record["buyer_id"]), None)
            self._remember(record["item_id"], offset, served)

    def _require_alike(self, candidates: list[Candidate]) -> None:
        predicts = self._predicts
        for candidate in candidates:
            has = (candidate[4] is not None, candidate[5] is not None)
            if has != (predicts := predicts or has):
                raise BudgetlabError(
                    "Give mean and sd for every candidate of every item, or for none."
                )
        self._predicts = predicts

    def _pace(self, candidates: list[Candidate], decided: list[float] | None = None) -> list[float]:
        """Each candidate's probability; 0 for a buyer that has no budget here."""
        cells: list[float] = []
        for k, (buyer, cost, control, treatment, mean, sd) in enumerate(candidates):
            row = (cost, control, treatment, 1.0 if mean is None else mean, sd or 0.0)
            cells += (self._numbers.get(buyer, -1), *row, decided[k] if decided else 0.0)
        return self._pacer.step(cells, decided is not None)

    def _remember(self, item_id: str, offset: int, served: Candidate | None) -> None:
        self._offsets[item_id] = offset
        if served is not None:
            self._spend[self._numbers[served[0]]] += served[1]
            self._served[self._numbers[served[0]]] += 1

    def _earlier(self, record: Record) -> Decision:
        chances = {
            candidate["buyer_id"]: candidate["probability"] for candidate in record["candidates"]
        }
        unknown = tuple(buyer for buyer in chances if buyer not in self._numbers)
        return Decision(
            record["item_id"],
            record["buyer_id"],
            chances.get(record["drawn"]),
            record["buyer_id"] != record["drawn"],
            unknown,
        )

    def decide(self, item_id: str, candidates: Iterable[Mapping[str, Any]]) -> Decision:
        """Each candidate has buyer_id, cost, control and treatment, and perhaps mean and sd.

        An item that was decided before gets its earlier answer. A bad one raises BudgetlabError
        and changes nothing.
        """
        item_id = as_id("item_id", item_id)
        with self._lock:
            if self._journal.closed:
                raise BudgetlabError(
                    f"The allocator is closed.\nOpen {self._journal.path} again to resume."
                )
            if item_id in self._offsets:
                return self._earlier(self._journal.record_at(self._offsets[item_id]))
            checked = checked_candidates(candidates)
            self._require_alike(checked)
            try:
                return self._decide(item_id, checked)
            except BaseException:
                self.close()  # Its memory may now be ahead of its log, which is the truth.
                raise

    def _decide(self, item_id: str, candidates: list[Candidate]) -> Decision:
        chances = self._pace(candidates)
        chance, total = uniform(self._header.experiment, self._header.seed, item_id), 0.0
        drawn = served = probability = None
        for candidate, x in zip(candidates, chances, strict=True):
            if (total := total + x) > chance:
                j, drawn, probability = self._numbers[candidate[0]], candidate[0], x
                budget, cap = self._limits[j]
                served = (
                    candidate
                    if self._spend[j] + candidate[1] <= budget and self._served[j] + 1 <= cap
                    else None
                )
                break
        buyer = None if served is None else drawn
        listed = ",".join(map(_candidate_json, candidates, chances))
        line = (
            f'{{"item_id":{json_text(item_id)},"time":{time.time():.3f},"buyer_id":{optional_json(buyer)},'
            f'"drawn":{optional_json(drawn)},"candidates":[{listed}]}}\n'
        )
        self._remember(item_id, self._journal.append(line.encode()), served)
        unknown = tuple(
            [candidate[0] for candidate in candidates if candidate[0] not in self._numbers]
        )
        return Decision(item_id, buyer, probability, buyer != drawn, unknown)

    @property
    def spend(self) -> dict[str, float]:
        """What each buyer has been served so far."""
        with self._lock:
            return dict(zip(self._numbers, self._spend, strict=True))

    @property
    def items(self) -> int:
        """How many items have been decided."""
        return len(self._offsets)

    @property
    def closed(self) -> bool:
        return self._journal.closed

    def close(self) -> None:
        self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
