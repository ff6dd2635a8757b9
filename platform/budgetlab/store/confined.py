"""Run users' SQL so that it can neither write nor reach any other file."""

import duckdb
import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.store.queries import Session


def run_confined(session: Session, sql: str, what: str) -> pa.Table:
    """The session must be read-only or a scratch one. It stays confined afterwards."""
    session.raw.execute("SET enable_external_access = false; SET lock_configuration = true")
    try:
        statements = session.raw.extract_statements(sql)
        if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
            raise BudgetlabError(
                f"{what} must be a single SELECT. Nothing was run.\n"
                "To write files, use `budgetlab export`."
            )
        return session.raw.execute(statements[0]).to_arrow_table()
    except duckdb.PermissionException:
        raise BudgetlabError(
            f"{what} may not read or write other files.\nUse only the tables that it is given."
        ) from None
    except (duckdb.ProgrammingError, duckdb.DataError, duckdb.NotSupportedError, OSError) as error:
        raise BudgetlabError(f"{what} failed: {str(error)[:1000].strip()}") from None
