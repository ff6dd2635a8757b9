"""As `scale`, for every command, and also where ten buyers share all the items."""

from collections.abc import Iterator

from benchmarks.scale import COMMANDS, ITEMS, growth


def table() -> Iterator[str]:
    yield from growth(COMMANDS, (ITEMS // 10, ITEMS // 1000), (ITEMS, ITEMS // 100))
    yield ""
    yield from growth(COMMANDS, (ITEMS // 100, 10), (ITEMS // 10, 10))
