"""Dates whose month is a word, in the languages of the Unicode locale data."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import cache

Days = tuple[date | None, ...]


def _folded(text: str) -> str:
    """Without case, and without the accents of Latin letters."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold()))


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s\d.,/'’()،-]+", _folded(text))


@cache
def _months(language: str) -> Mapping[str, int]:
    from babel.dates import get_month_names

    return {
        words[-1]: number  # the last word of Catalan's "de març"
        for width in ("abbreviated", "wide")
        for context in ("format", "stand-alone")
        for number, name in get_month_names(width, context, language).items()
        if (words := _words(name)) and not re.search(r"\d", name)
    }


def _own_language() -> list[str]:
    from babel import default_locale, localedata

    language = (default_locale("LC_TIME") or "en").partition("_")[0]
    return [language] if localedata.exists(language) else []


def _official_languages() -> list[str]:
    from babel import localedata
    from babel.core import get_global

    return sorted(
        {
            language
            for languages in get_global("territory_languages").values()
            for language, use in languages.items()
            if use["official_status"] in ("official", "de_facto_official") or language == "ca"
            if localedata.exists(language)
        }
    )


def _named(word: str, months: Mapping[str, int]) -> set[int]:
    """People cut names short in their own ways: Sept, Mär, janv."""
    if word in months:
        return {months[word]}
    return {number for name, number in months.items() if len(word) > 2 and name.startswith(word)}


def _day(text: str, months: Mapping[str, int]) -> date | None:
    numbers, words = re.findall(r"\d+", text), _words(text)
    found = [named for word in words if len(named := _named(word, months)) == 1]
    if len(numbers) != 2 or not found or len(words) > 4 or len(found) > 2:
        return None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    if len(year) not in (2, 4) or int(year) > 2400:  # a year of another calendar
        return None
    with suppress(ValueError):  # Of "mar. 14 juil.", the first is the weekday.
        return date(full_year(int(year)), min(found[-1]), int(day))
    return None


def full_year(year: int) -> int:
    return year + (year < 100) * (2000 if year < 69 else 1900)


def _attempts() -> Iterator[list[str]]:
    yield _own_language()
    yield ["en"]
    yield _official_languages()


def read_named_months(texts: Sequence[str]) -> list[Days]:
    """The readings that make dates of the most texts. Several mean that languages disagree."""
    best: list[Days] = []
    for languages in _attempts():
        readings = {tuple(_day(text, _months(each)) for text in texts) for each in languages}
        readings |= {*best}
        fewest = min((days.count(None) for days in readings), default=1)
        best = sorted((days for days in readings if days.count(None) == fewest), key=str)
        if not fewest:
            break
    return best
