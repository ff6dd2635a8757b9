"""Make one frozen record from the fields that it shares with others."""

from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Record = TypeVar("Record", bound="DataclassInstance")


def assemble(kind: type[Record], *sources: object, **more: object) -> Record:
    """Each source is a record or a row. Where several have a field, the last one counts."""
    known: dict[str, object] = {}
    for source in sources:
        known |= source if isinstance(source, Mapping) else vars(source)
    return kind(
        **{each.name: known[each.name] for each in fields(kind) if each.name in known} | more
    )
