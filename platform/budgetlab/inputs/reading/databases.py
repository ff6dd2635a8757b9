"""A table or a SELECT from any database that SQLAlchemy reaches."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus

import pyarrow as pa
import sqlalchemy as sa

from budgetlab.errors import BudgetlabError
from budgetlab.store.connections import first_line

_BATCH_ROWS = 50_000


def _statement(source: str) -> sa.Executable:
    if re.match(r"\s*(\(|--|/\*|(select|with)\s)", source, re.IGNORECASE):
        # As a subquery, anything but one SELECT is a syntax error.
        inner = source.strip().removesuffix(";").replace(":", r"\:")
        return sa.text(f"SELECT * FROM (\n{inner}\n) source")
    schema, _, table = source.rpartition(".")
    return sa.select(sa.text("*")).select_from(sa.table(table, schema=schema or None))


def _array(values: Sequence[Any]) -> pa.Array:
    """Floats and plain times stay typed. The rest is text, which loses no digit and no zone."""
    if all(value is None or type(value) is float for value in values):
        return pa.array(values, pa.float64())
    return pa.array([None if value is None else str(value) for value in values], pa.string())


def _joined(batches: list[pa.Array]) -> pa.ChunkedArray:
    floats = all(pa.types.is_floating(batch.type) for batch in batches)
    kind = pa.float64() if floats else pa.string()
    return pa.chunked_array([batch.cast(kind) for batch in batches], kind)


def read_database(address: str, source: str) -> tuple[str, pa.Table]:
    """The rows, and a name for them that holds no password."""
    try:
        url = sa.make_url(address)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None or "@" in f"{url.host}{url.database if url.host else ''}":
        raise BudgetlabError(
            "--source is not a SQLAlchemy URL.\nWrite it like postgresql://user:password@host/"
            "database or sqlite:///file.db, with any @ in the password as %40."
        )
    shown = sa.URL.create(url.drivername, url.username, None, url.host, url.port, url.database)
    name = f"{' '.join(source.split())} at {shown}"
    local = url.get_backend_name() in ("sqlite", "duckdb") and "uri" not in url.query
    if local and not Path(url.database or "").is_file():
        raise BudgetlabError(f"{shown}: no such file.\nCheck the path in --source.")
    try:
        engine = sa.create_engine(url, poolclass=sa.NullPool)
        with engine.connect() as connection:  # It never commits.
            connection.execution_options(postgresql_readonly=True, yield_per=_BATCH_ROWS)
            result = connection.execute(_statement(source))
            headers = list(result.keys())
            batches = [[*map(_array, zip(*rows, strict=True))] for rows in result.partitions()]
    except Exception as error:  # Drivers raise what they like.
        reason = str(getattr(error, "orig", None) or error)
        hidden = [
            value
            for key, value in url.query.items()
            if re.search("pass|pwd|secret|token|odbc", key.lower())
        ]
        for secret in filter(None, map(str, [url.password or "", *hidden])):
            for spelling in (secret, quote(secret, safe=""), quote_plus(secret)):
                reason = reason.replace(spelling, "***")
        raise BudgetlabError(
            f"Cannot read {name}: {first_line(Exception(reason))}\n"
            "Check the URL, the table or query, and that the database's driver is installed."
        ) from None
    columns = [_joined([batch[k] for batch in batches]) for k in range(len(headers))]
    return name, pa.table(columns, names=headers)
