"""Bring rows that name an item to the part that has the item, however their files were split.

Rows and the parts' item ids meet in buckets, by a hash of the id, and each bucket sends its rows
home. The row of an unknown item stays with the part whose number is its bucket's. With one part,
nothing is hashed or moved.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from budgetlab.execution.work import Work
from budgetlab.files import make_folder, replacing
from budgetlab.inputs.hashes import text_hashes
from budgetlab.inputs.values import places_in
from budgetlab.market import Ints, group_starts
from budgetlab.store.parts import ParquetPart, Part


@dataclass(frozen=True)
class Post:
    """Carries tables between the tasks of one command. Sending again is safe."""

    boxes: int  # as many as there are parts
    folder: Path | None  # None for a market in the database, whose tasks share this process
    _held: dict[str, pa.Table] = field(default_factory=dict)

    @classmethod
    def of(cls, work: Work) -> "Post":
        part = work.parts[0]
        return cls(
            part.count, part.folder / part.exchange if isinstance(part, ParquetPart) else None
        )

    def bucket(self, rows: pa.Table) -> Ints:
        if self.boxes == 1:
            return np.zeros(len(rows), np.int64)
        return (text_hashes(rows["item_id"]) % np.uint64(self.boxes)).astype(np.int64)

    def send(self, sender: str, rows: pa.Table, box: Ints | None = None) -> None:
        """One file, with a batch for each box: by default, the bucket of each row's item."""
        if self.folder is None:
            self._held[sender] = rows
            return
        box = self.bucket(rows) if box is None else box
        order, cuts = np.argsort(box, kind="stable"), group_starts(box, self.boxes)
        whole = pa.record_batch([c.combine_chunks() for c in rows.columns], schema=rows.schema)
        make_folder(self.folder)
        with (
            replacing(self.folder / sender) as draft,
            draft.open("wb") as file,
            pa.ipc.new_file(file, rows.schema) as writer,
        ):
            for number in range(self.boxes):
                writer.write_batch(whole.take(order[cuts[number] : cuts[number + 1]]))

    def receive(self, sender: str, box: int) -> pa.Table:
        if self.folder is None:
            return self._held.pop(sender)
        with pa.OSFile(str(self.folder / sender)) as file:
            return pa.Table.from_batches([pa.ipc.open_file(file).get_batch(box)])


def _send_ids(post: Post, part: Part) -> None:
    post.send(f"ids-{part.number}", pa.table({"item_id": part.item_ids()}))


def _send_home(post: Post, senders: Sequence[str], part: Part) -> None:
    rows = pa.concat_tables([post.receive(sender, part.number) for sender in senders])
    ids = [post.receive(f"ids-{source}", part.number) for source in range(post.boxes)]
    home = np.append(np.repeat(np.arange(post.boxes), [*map(len, ids)]), part.number)
    found = places_in(rows["item_id"], pa.concat_tables(ids)["item_id"])
    post.send(f"routed-{part.number}", rows, home[found])


def route(work: Work, post: Post, senders: Sequence[str]) -> list[str]:
    """The senders from which each part then receives the rows of its own items."""
    if post.boxes == 1 or not senders:
        return [*senders]
    work.total(partial(_send_ids, post), "Finding the items")
    work.total(partial(_send_home, post, senders), "Sorting the log by item")
    return [f"routed-{bucket}" for bucket in range(post.boxes)]
