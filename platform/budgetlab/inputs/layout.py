"""What an input must hold, and how the user asked for it to be read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

from budgetlab.errors import UsageError, require

NO_LIMIT = "unlimited"


class Kind(Enum):
    ID = auto()  # text, exactly as written
    NUMBER = auto()
    LIMIT = auto()  # a number, or NO_LIMIT: infinite in a required column, and otherwise NULL
    SHARE = auto()  # a number; also true/false/yes/no and percentages
    TIME = auto()  # in UTC
    ORDER = auto()  # numbers if every value is one, otherwise times


class Extras(Enum):
    """What becomes of the columns that a layout does not name."""

    IGNORED = auto()
    TEXT = auto()
    TYPED = auto()  # numbers if every filled cell is one, otherwise text
    METRICS = auto()  # as TYPED, but ids and clocks stay text


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    required: bool = True
    otherwise: str = ""  # a further remedy, should it be missing
    unless: tuple[str, ...] = ()  # columns of which any one can stand in for it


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
    source: str | None = field(default=None, repr=False)  # a SQLAlchemy URL; it may hold a password
    real_ids: frozenset[str] = frozenset()  # No option: other inputs show that these are no totals.

    def __post_init__(self) -> None:
        require(self.decimal in (None, ".", ","), 'The decimal mark must be "." or ",".')
        require(self.date_order in (None, "dmy", "mdy"), "The date order must be dmy or mdy.")
        require(
            self.delimiter is None
            or (len(self.delimiter.encode()) == 1 and self.delimiter not in '"\r\n '),
            "The delimiter must be one character, and not a quote, a space or a line break.",
        )
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, UnicodeError):
            raise UsageError(f'Unknown encoding "{self.encoding}". Try cp1252 or utf-16.') from None


_ITEM = Column("item_id", Kind.ID)
_BUYER = Column("buyer_id", Kind.ID)

BUYERS = Layout(
    "buyers",
    (_BUYER, Column("budget", Kind.LIMIT), Column("max_items", Kind.LIMIT, required=False)),
    Extras.TEXT,
)
CANDIDATES = Layout(
    "candidates",
    (
        _ITEM,
        _BUYER,
        Column("cost", Kind.NUMBER),
        Column("control", Kind.SHARE, otherwise=" Or give the policy as --control-score."),
        Column("treatment", Kind.SHARE, otherwise=" Or give the policy as --treatment-score."),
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
    Extras.METRICS,
)
