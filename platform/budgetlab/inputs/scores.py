"""Evaluate a policy that is given as a SQL expression over the candidates' columns."""

import duckdb
import numpy as np
import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import listing, quoted
from budgetlab.inputs.reading.table import Input
from budgetlab.market import Floats
from budgetlab.store.confined import run_confined
from budgetlab.store.connections import first_line, scratch
from budgetlab.store.queries import Query


def evaluate_score(candidates: Input, policy: str, expression: str) -> Floats:
    what = f"The {policy} score {quoted(expression)}"
    columns = candidates.extras | candidates.columns
    remedy = f"Write one SQL expression over: {listing([*columns], 40)}."
    try:
        duckdb.SQLExpression(expression)
    except duckdb.Error as error:
        raise BudgetlabError(
            f"{what} is not one expression: {first_line(error)}\n{remedy}"
        ) from None
    with scratch() as session:
        session.raw.register("candidates", pa.table(columns | {"_row": np.arange(candidates.rows)}))
        try:
            found = run_confined(
                session, str(Query("market/scores", slots={"score": expression})), what
            )
        except (BudgetlabError, duckdb.Error) as error:
            raise BudgetlabError(f"{first_line(error)}\n{remedy}") from None
    if found.shape != (candidates.rows, 2):
        raise BudgetlabError(f"{what} does not give one number for each candidate.\n{remedy}")
    score = np.full(candidates.rows, np.nan)
    score[found["_row"].to_numpy()] = found["score"].to_numpy()
    candidates.refuse(
        ~np.isfinite(score),
        lambda _: f"the {policy} score is empty or not finite",
        "Say what it should be there, for example with coalesce(…, 0) or a CASE.",
    )
    return score
