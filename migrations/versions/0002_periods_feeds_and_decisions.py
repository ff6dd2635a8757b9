"""Budget periods, two prices, ramps, feeds and decisions. Stored rows keep their values."""

from pathlib import Path

from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    folder = Path(__file__).with_name(revision)
    # DuckDB cannot alter a table whose rows the same transaction has changed, so tables go first.
    tables, rows, views = (
        sorted(folder.glob(f"{kind}/*.sql")) for kind in ("tables", "rows", "views")
    )
    for script in (*tables, *rows, folder / "named.sql", *views):
        op.get_bind().exec_driver_sql(script.read_text(encoding="utf-8"))
