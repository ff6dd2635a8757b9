"""One experiment's public tables, as a file for each."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path

import pyarrow as pa

from budgetlab.errors import require_choice
from budgetlab.files import make_folder, replacing
from budgetlab.progress import tracked
from budgetlab.results.tables import Written
from budgetlab.store.catalog import Catalog
from budgetlab.store.outputs import output_path, write_file
from budgetlab.store.part_files import PartFiles, markets_in_parts
from budgetlab.store.views import Source, Views, WithParts, of_experiment

# Joins over this many items fit in memory. Over all of a large market they would spill to disk.
ITEMS_AT_ONCE = 1 << 18


def _one_part(views: Views, market: PartFiles, number: int, matrix: str) -> str:
    selects = market.selects(matrix, views.columns(matrix), only=number)
    return "\nUNION ALL ".join(selects or [f"FROM _store.{matrix} WHERE false"])


def _some_items(views: Views, bounds: dict[str, Sequence[int]], matrix: str) -> str:
    key = next(key for key in bounds if key in views.columns(matrix))
    return f"FROM _store.{matrix} WHERE {key} >= {bounds[key][0]} AND {key} < {bounds[key][1]}"


def _split_by_item(catalog: Catalog, views: Views, markets: list[PartFiles]) -> list[Source]:
    if markets:
        numbers = range(len(catalog.market.part_items or ()))
        return [partial(_one_part, views, markets[0], number) for number in numbers]
    sizes = {"market": catalog.key, "items": ITEMS_AT_ONCE}
    starts = views.session.table("catalog/first_positions", **sizes).to_pydict()
    ends = {key: [0, *firsts[1:], 2**31 - 1] for key, firsts in starts.items()}
    return [
        partial(_some_items, views, {key: each[k : k + 2] for key, each in ends.items()})
        for k in range(len(ends["position"]) - 1)
    ]


def _batches(views: Views, view: str, experiment: str, sources: list[Source]) -> Iterator[pa.Table]:
    for number, source in enumerate(tracked(sources, f"Writing {view}", len(sources))):
        views.replace([view], source)
        reader = views.session.raw.execute(of_experiment(view, experiment)).to_arrow_reader(1 << 18)
        if number == 0:
            yield reader.schema.empty_table()
        yield from (pa.Table.from_batches([batch]) for batch in reader)


def write_tables(catalog: Catalog, out: Path, kind: str, tables: Sequence[str]) -> Written:
    """No file is replaced until all are written."""
    with catalog.session() as session, ExitStack() as stack:
        views = Views(session)
        for name in tables:
            require_choice("table", name, tuple(views.public()))
        markets = markets_in_parts(catalog.database, session, catalog.name)
        for name, market in product(tables or views.public(), markets):
            for matrix in views.matrices(name):
                market.of(matrix)  # It says so if a file is missing.
        split = _split_by_item(catalog, views, markets)
        make_folder(out)
        paths = {name: out / f"{name}.{kind}" for name in tables or views.public()}
        for name, path in paths.items():
            draft = stack.enter_context(replacing(output_path(catalog.database, path)))
            sources: list[Source] = split if views.is_by_item(name) else [WithParts(views, markets)]
            rows = _batches(views, name, catalog.name, sources)
            write_file(draft, path.name, rows, for_people=True)
    return Written(tuple(paths.values()))
