"""Sizes that no real input has. Past them, reading stops at once."""

from budgetlab.errors import BudgetlabError

LINE_BYTES = 4 << 20
FIELD_BYTES = 1 << 20
COLUMNS = 4096
JSON_DEPTH = 64
WORKBOOK_BYTES = 512 << 20
WORKBOOK_CELLS = 50_000_000
TITLE_LINES = 100
SEARCHED_LINES = 2000  # for a header below too many title lines, so as to name the cause
WRAPPED_BYTES = 64 << 20
_LESS = "Check that this is the right file, and export only the rows and columns that are needed."


def past_limit(place: str, what: str, limit: int, unit: str, remedy: str = _LESS) -> BudgetlabError:
    size = f" ({limit >> 20} MiB)" if unit == "bytes" and limit >> 20 else ""
    return BudgetlabError(f"{place}: {what} passes the limit of {limit:,} {unit}{size}.\n{remedy}")


def too_many_titles(name: str) -> BudgetlabError:
    remedy = "Remove the lines above the header."
    return past_limit(name, "the text above the header", TITLE_LINES, "title lines", remedy)


def require_few_columns(place: str, count: int) -> None:
    if count > COLUMNS:
        raise past_limit(place, "the number of columns", COLUMNS, "columns")
