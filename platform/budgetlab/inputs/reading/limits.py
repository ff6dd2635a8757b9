"""Sizes that no real input has. Past them, reading stops at once."""

from budgetlab.errors import BudgetlabError

LINE_BYTES = 4 << 20
FIELD_BYTES = 1 << 20
COLUMNS = 4096
JSON_DEPTH = 64
WORKBOOK_BYTES = 512 << 20
WORKBOOK_CELLS = 50_000_000
TITLE_LINES = 100


def past_limit(place: str, what: str, limit: int, unit: str) -> BudgetlabError:
    return BudgetlabError(
        f"{place}: {what} passes the limit of {limit:,} {unit}.\n"
        "Check that this is the right file, and export only the rows and columns that are needed."
    )


def require_few_columns(place: str, count: int) -> None:
    if count > COLUMNS:
        raise past_limit(place, "the number of columns", COLUMNS, "columns")
