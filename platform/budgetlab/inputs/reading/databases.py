"""A table or a SELECT from any database that SQLAlchemy reaches."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus, unquote_plus

import pyarrow as pa
import sqlalchemy as sa

from budgetlab.errors import BudgetlabError
from budgetlab.store.failures import first_line

_BATCH_ROWS = 50_000
_SECRET = "pass|pwd|secret|token|odbc"


def _statement(source: str) -> sa.Executable:
    if re.match(r"\s*(\(|--|/\*|(select|with)\s)", source, re.IGNORECASE):
        # As a subquery, anything but one SELECT is a syntax error.
        inner = source.strip().removesuffix(";").replace(":", r"\:")
        return sa.text(f"SELECT * FROM (\n{inner}\n) source")
    schema, _, table = source.rpartition(".")
    return sa.select(sa.text("*")).select_from(sa.table(table, schema=schema or None))


def _text(value: object) -> str:
    if isinstance(value, bytes | memoryview):
        with suppress(UnicodeDecodeError):
            if (text := bytes(value).decode()).isprintable():
                return text
        return bytes(value).hex()
    if isinstance(value, Decimal):  # A warehouse pads the id 7 to 7.000000000.
        return re.sub(r"\.0*$", "", f"{value:f}")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, timedelta):
        return str(value.total_seconds())
    return json.dumps(value, default=str) if isinstance(value, dict | list) else str(value)


def _array(values: Sequence[Any]) -> pa.Array:
    """Floats stay typed. The rest is text, which loses no digit and no zone."""
    if all(value is None or type(value) is float for value in values):
        return pa.array(values, pa.float64())
    return pa.array([None if value is None else _text(value) for value in values], pa.string())


def _joined(batches: list[pa.Array]) -> pa.ChunkedArray:
    floats = all(pa.types.is_floating(batch.type) for batch in batches)
    kind = pa.float64() if floats else pa.string()
    return pa.chunked_array([batch.cast(kind) for batch in batches], kind)


def _parsed(address: str) -> sa.URL:
    """What follows an @ in a password would be taken for the host, and shown or looked up."""
    with suppress(sa.exc.ArgumentError, ValueError):
        url = sa.make_url(address)
        after_user = address.partition("://")[2].partition(":")[2]
        stray = after_user.count("@") > 1 if url.password is not None else False
        if not stray and "@" not in f"{url.host}{url.database if url.host else ''}":
            return url
    raise BudgetlabError(
        "--source is not a SQLAlchemy URL.\nWrite it like postgresql://user:password@host/"
        "database or sqlite:///file.db, with any other @, as in a password, written %40."
    )


def _without_secrets(text: str, address: str, url: sa.URL) -> str:
    """A driver may quote a password whole, encoded, or cut at a sign that it took for syntax."""
    secrets = [url.password or "", *re.findall(rf"(?:{_SECRET})\w*=(.*)", address, re.IGNORECASE)]
    spellings = {
        spelling
        for secret in secrets
        for spelling in (secret, unquote_plus(secret), quote(secret, safe=""), quote_plus(secret))
    }
    pieces = {piece for each in spellings for piece in re.findall(r"[^\W_]+", each)}
    for spelling in sorted(filter(None, spellings), key=len, reverse=True):
        text = text.replace(spelling, "***")
    return re.sub(r"[^\W_]+", lambda word: "***" if word[0] in pieces else word[0], text)


def read_database(address: str, source: str) -> tuple[str, pa.Table]:
    """The rows, and a name for them that holds no password."""
    url = _parsed(address)
    whole = sa.URL.create(url.drivername, url.username, None, url.host, url.port, url.database)
    shown = re.sub(rf"(?i)\W\w*(?:{_SECRET})\w*(?:=|%3D).*", "", str(whole))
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
        reason = _without_secrets(str(getattr(error, "orig", None) or error), address, url)
        raise BudgetlabError(
            f"Cannot read {name}: {first_line(Exception(reason))}\n"
            "Check the URL, the table or query, and that the database's driver is installed."
        ) from None
    columns = [_joined([batch[k] for batch in batches]) for k in range(len(headers))]
    return name, pa.table(columns, names=headers)
