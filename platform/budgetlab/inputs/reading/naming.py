"""What a header is called, and what its words say of its column."""

import re
import unicodedata
from collections.abc import Container

_SIGN_WORDS = {"%": "percent", "#": "number", "/": "per", "+": "plus", "*": "star", "&": "and"}
_ID_WORDS = {"id", "ids", "uuid", "guid", "ид", "pk", "fk", "cod", "codigo", "código", "kennung"}
_ID_ENDINGS = {"key", "code", "sku", "zip", "postcode", "zipcode", "hash", "upc", "ean", "isbn"}
_IDENTIFIER = re.compile(r"ident[iy]fi|идентифик|nummer$|[编編單单]号|番号|번호|^level\d$")
_NUMBERED = {"number", "num", "no", "nr", "ref", "index"}
_ENTITY = re.compile(  # as in "Order no."
    r"|order|invoice|account|customer|transaction|phone|row|line|serial|sequence|ticket|item|user"
    r"|ad|bestell|kunden"
)
_ENTITY_ALONE = re.compile(r"row|campaign|advertiser|placement|creative|lineitem|adgroup|adset")
# Run together, "campaignid" is an id, but "maxbid" and "prepaid" are not.
_ENDS_IN_ID_BY_CHANCE = re.compile(
    r"(?:(?<!jo)(?<!clu)(?<!su)bid|paid|valid|void|grid|hybrid|liquid|heid|android|madrid|covid"
    r"|^(?:rap|sol|flu|m|a|t)id)\d*$"
)
_COUNT = re.compile(
    r"clicks?|impr(essions?)?|conv(ersions?|erted)?|views?|installs?|orders|purchases|leads"
    r"|sessions|visits|count|quantity|qty|units|rate|ctr|seconds|duration|time"
)
_MONEY = re.compile(r"value|revenue|cost|amount|price|spen[dt]|refunds?|sales|profit|gmv")
_CLOCK_ENDINGS = {"ts", "at", "date", "datetime", "dt", "epoch"}
_CALENDAR = {"hour", "day", "week", "month", "year", "weekday"}


def normalise(header: str) -> str:
    """`Buyer ID`, `buyer-id` and ` BUYER_ID ` all give `buyer_id`."""
    folded = unicodedata.normalize("NFKC", header).casefold()
    kept = "".join(c if unicodedata.category(c)[0] in "LMN" else "_" for c in folded)
    return re.sub("_+", "_", kept).strip("_")


def spelled_out(header: str) -> str:
    """As `normalise`, but with a word for each sign: `Impr. %` gives `impr_percent`."""

    def spell(sign: str) -> str:
        if sign in _SIGN_WORDS or unicodedata.category(sign)[0] == "S":
            return f" {_SIGN_WORDS.get(sign) or unicodedata.name(sign, '').removesuffix(' SIGN')} "
        return sign

    return normalise("".join(map(spell, unicodedata.normalize("NFKC", header))))


def find_name(asked: str, names: Container[str]) -> str:
    """The name of the column that a user calls `asked`, which may be its header."""
    return spelled_out(asked) if spelled_out(asked) in names else normalise(asked)


def words(header: str) -> list[str]:
    """`AdGroupID` and `ad_group_id` both give ad, group and id."""
    apart = re.sub(
        r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=\w)(?=I[Dd]\b)", " ", header
    )
    return normalise(apart).split("_")


def _numbers_an_entity(header: str) -> bool:
    joined = "".join(words(header)) + "no" * header.rstrip().endswith("#")
    stems = [joined.removesuffix(ending) for ending in _NUMBERED if joined.endswith(ending)]
    if joined in ("num", "number"):  # These may be counts.
        return False
    return any(map(_ENTITY.fullmatch, stems)) or any(map(_ENTITY_ALONE.fullmatch, [joined, *stems]))


def names_id(header: str) -> bool:
    said = words(header)
    if "per" in said or "/" in header or said[-1] in ("count", "rate"):
        return False
    if said[0] in ("n", "num", "unique", "distinct") and said[-1] != "id":
        return False
    plain = words(header.lower())[-1]
    if _ENDS_IN_ID_BY_CHANCE.search(plain) and not re.search(r"[a-z]I[Dd]\W*$", header):
        return False
    return (
        not _ID_WORDS.isdisjoint(said)
        or said[-1] in _ID_ENDINGS
        or bool(re.search(r"id\d*$", said[-1]) or _IDENTIFIER.search("".join(said)))
        or _numbers_an_entity(header)
    )


def names_clock(header: str, first: str) -> bool:
    """`first` is a value of the column: `event_time` holds times, but `watch_time` is a metric."""
    said = words(header)
    if "timestamp" in "".join(said) or "".join(said) in _CALENDAR:
        return True
    like_a_time = re.match(
        r"[12]\d{9}(\d{3}){0,3}(\.\d+)?$|1(\.\d+)?e\+?(0?9|12|15|18)$|20\d{6}(\d\d){0,3}$"
        r"|\d{1,4}[-/.]\d\d?[-/.]\d",
        first.strip(),
    )
    of_time = re.search("time|date|unix|created|updated|received|sent|zeit|fecha", "".join(said))
    return bool(like_a_time and (of_time or not _CLOCK_ENDINGS.isdisjoint(said)))


def names_count(header: str) -> bool:
    """Whether a metric counts or times something, so that no currency applies to it."""
    said = words(header)
    return any(map(_COUNT.fullmatch, said)) and not any(map(_MONEY.fullmatch, said))


def names_amount(header: str) -> bool:
    """Whether a header says that its numbers are money or counts."""
    measures = (word for word in words(header) if _MONEY.fullmatch(word) or _COUNT.fullmatch(word))
    return any(word != "time" for word in measures) or names_micros(header)


def names_micros(header: str) -> bool:
    return bool(
        re.search(r"micros|(?:^|_)micro(?:$|_?(?:usd|eur|dollar|unit))|µ", "_".join(words(header)))
    )
