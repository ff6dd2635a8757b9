"""What an input must hold, and how the user asked for it to be read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto


class Kind(Enum):
    ID = auto()  # VARCHAR, exactly as written
    NUMBER = auto()  # DOUBLE
    SHARE = auto()  # DOUBLE; also true/false/yes/no and percentages
    TIME = auto()  # TIMESTAMP in UTC
    ORDER = auto()  # DOUBLE if every value is a number, otherwise TIMESTAMP in UTC


class Extras(Enum):
    """What becomes of the columns that a layout does not name."""

    IGNORED = auto()
    TEXT = auto()  # VARCHAR
    TYPED = auto()  # DOUBLE if every filled cell is a number, otherwise VARCHAR


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    required: bool = True


@dataclass(frozen=True)
class Layout:
    role: str
    columns: tuple[Column, ...]
    extras: Extras = Extras.IGNORED


@dataclass(frozen=True)
class ReadOptions:
    """Settles what a file leaves open. Each field is the command-line option of the same name."""

    columns: Mapping[str, str] = field(default_factory=dict)  # --column NAME=HEADER
    decimal: str | None = None  # "." or ","
    date_order: str | None = None  # "dmy" or "mdy"
    timezone: str | None = None  # of times that name none; UTC if not given
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    source: str | None = field(
        default=None, repr=False
    )  # a SQLAlchemy URL, which may hold a password


_ITEM = Column("item_id", Kind.ID)
_BUYER = Column("buyer_id", Kind.ID)

BUYERS = Layout(
    "buyers",
    (_BUYER, Column("budget", Kind.NUMBER), Column("max_items", Kind.NUMBER, required=False)),
    Extras.TEXT,
)
CANDIDATES = Layout(
    "candidates",
    (
        _ITEM,
        _BUYER,
        Column("cost", Kind.NUMBER),
        Column("control", Kind.SHARE),
        Column("treatment", Kind.SHARE),
        Column("mean", Kind.NUMBER, required=False),
        Column("sd", Kind.NUMBER, required=False),
    ),
)
ITEMS = Layout("items", (_ITEM, Column("arrival", Kind.ORDER, required=False)), Extras.TEXT)
OUTCOMES = Layout("outcomes", (_ITEM, _BUYER, Column("utility", Kind.NUMBER)))
LOG = Layout(
    "log",
    (
        _ITEM,
        _BUYER,
        Column("utility", Kind.NUMBER, required=False),
        Column("propensity", Kind.SHARE, required=False),
        Column("time", Kind.TIME, required=False),
        Column("event_id", Kind.ID, required=False),
    ),
    Extras.TYPED,
)
