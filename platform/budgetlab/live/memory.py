"""Which items still get their earlier answers. It holds the ids of at most four periods."""

from collections.abc import Container
from dataclasses import dataclass

from budgetlab.live.journal import Reader
from budgetlab.live.settings import Header


@dataclass(frozen=True)
class Answers:
    """What it takes to answer a period's items again."""

    name: str | None
    opened: int  # where in the log; 0 is the header
    previous: int  # the same, of the period before
    buyers: Container[str]
    offsets: dict[str, int]  # of each item's decision


class Memory:
    """The open period and the one before it.

    A caller that sends old input again repeats an old period's line first, and is then answered
    from that period and the one before it, as it was the first time.
    """

    def __init__(self, reader: Reader, header: Header, latest: Answers) -> None:
        self._header, self._periods = header, [latest]
        self.move_on(reader, latest)

    def move_on(self, reader: Reader, latest: Answers) -> None:
        self._latest = latest
        # Items that came before any period line have no line to repeat, so the first stands in.
        self.first_item = reader.first_item()
        self.go_back(reader, latest.opened)

    def go_back(self, reader: Reader, opened: int) -> None:
        held = {each.opened: each for each in (*self._periods, self._latest)}

        def answers(offset: int) -> Answers:
            if offset not in held:
                opening, items = reader.opening_at(offset, self._header), reader.items_of(offset)
                buyers = opening.terms.budgets
                held[offset] = Answers(opening.name, offset, opening.previous, buyers, items)
            return held[offset]

        wanted = (opened, answers(opened).previous, self._latest.opened, self._latest.previous)
        self._periods = [*map(answers, dict.fromkeys(wanted))]

    def holding(self, item_id: str) -> Answers | None:
        for answers in self._periods:
            if item_id in answers.offsets:
                return answers
        return None
