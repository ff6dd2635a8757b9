"""Read the new files of a log on the workers, and send their rows on. Known ones are not parsed."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from budgetlab.analysis.observing.feeds import Place
from budgetlab.execution.routing import Post
from budgetlab.execution.work import Work
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.logs import Feed, clean_piece
from budgetlab.inputs.reading.formats import file_hash
from budgetlab.inputs.reading.sources import Source
from budgetlab.inputs.reading.table import Input, Provenance, read_each
from budgetlab.progress import tracked
from budgetlab.store.records.log import LogFile


@dataclass(frozen=True)
class Piece:
    name: str
    sha256: str
    file: LogFile | None = None  # None for one that was known by its hash, and so not parsed
    provenance: Provenance = field(default_factory=Provenance)


def sender_of(number: int) -> str:
    return f"file-{number}"


@dataclass(frozen=True)
class _Reader:
    """What every task is told."""

    feed: Feed
    options: ReadOptions
    post: Post
    known: frozenset[str]  # the hashes of the run's files, and their sizes
    sizes: frozenset[int | None]

    @contextmanager
    def opened(self, source: Source) -> Iterator[Input]:
        with read_each([source], self.feed.layout, self.options) as (piece,):
            yield piece

    def sent(self, piece: Input, number: int) -> Piece:
        file, rows = clean_piece(piece, self.feed, number)
        self.post.send(sender_of(number), rows)
        piece.columns, piece.extras = {}, {}  # It may be kept, to find lines.
        file = replace(file, size=piece.provenance.files[0].size)
        return Piece(file.name, file.sha256, file, piece.provenance)

    def read(self, task: tuple[int, Path]) -> Piece:
        number, path = task
        with suppress(OSError):  # The reader says what is wrong.
            size = path.stat().st_size
            if self.sizes & {size, None} and (digest := file_hash(path)) in self.known:
                return Piece(str(path), digest)
        with self.opened(path) as piece:
            return self.sent(piece, number)

    def locate(self, task: tuple[int, Path]) -> str:
        row, path = task
        with self.opened(path) as piece:
            return piece.place(row)


@dataclass(frozen=True)
class Read:
    pieces: list[Piece]  # one for each source
    post: Post
    locate: Callable[[Place], str]


def _as_given(piece: Piece, path: Path) -> Piece:
    """Workers get absolute paths, and a file is stored under the name that the user gave."""
    name = os.fspath(path).encode(errors="replace").decode()
    return replace(piece, name=name, file=piece.file and replace(piece.file, name=name))


@contextmanager
def read_pieces(
    work: Work,
    sources: Sequence[Source],
    feed: Feed,
    options: ReadOptions,
    known: Sequence[LogFile],
    first: int,
    remote: bool,
) -> Iterator[Read]:
    """Files are numbered from `first`. Frames, pipes and queries can only be read here."""
    hashes, sizes = frozenset(f.sha256 for f in known), frozenset(f.size for f in known)
    reader, numbered = (
        _Reader(feed, options, Post.of(work), hashes, sizes),
        enumerate(sources, first),
    )
    pieces: dict[int, Piece] = {}
    paths: dict[int, Path] = {}
    inputs: dict[int, Input] = {}

    def locate(place: Place) -> str:
        if place.file in inputs:
            return inputs[place.file].place(place.row)
        return next(work.workers.map(reader.locate, [(place.row, paths[place.file])]))

    with ExitStack() as stack:
        for number, source in numbered:
            if isinstance(source, Path) and os.path.isfile(source):  # noqa: PTH113 (never raises)
                paths[number] = source.absolute() if remote else source
            else:
                inputs[number] = stack.enter_context(reader.opened(source))
                pieces[number] = reader.sent(inputs[number], number)
        found = tracked(work.workers.map(reader.read, paths.items()), "Reading", len(paths))
        for piece, number in zip(found, paths, strict=True):
            pieces[number] = _as_given(piece, Path(str(sources[number - first])))
        yield Read([pieces[number] for number in sorted(pieces)], reader.post, locate)
