"""Evaluate a policy that is given as rules: SQL expressions over the candidates' columns."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import duckdb
import numpy as np
import pyarrow as pa

from budgetlab.errors import BudgetlabError, require, require_choice
from budgetlab.formatting import listing, quoted
from budgetlab.inputs.reading.table import Input
from budgetlab.inputs.values import require_numbers, require_numeric
from budgetlab.market import Floats
from budgetlab.names import PACINGS
from budgetlab.store.confined import run_confined
from budgetlab.store.connections import first_line, scratch
from budgetlab.store.queries import Query

POLICIES = ("control", "treatment")


@dataclass(frozen=True)
class Rule:
    """An auction as the user wrote it. None stands for the default."""

    score: str
    weight: str | None = None
    reserve: str | None = None
    price: str | None = None
    pacing: str | None = None

    def __post_init__(self) -> None:
        require_choice("pacing", "none" if self.pacing is None else self.pacing, PACINGS)

    @property
    def pricing(self) -> str:
        """cost, first or second; or else sql."""
        word = "cost" if self.price is None else self.price.strip().lower()
        return word if word in ("cost", "first", "second") else "sql"

    @property
    def amounts(self) -> list[str]:
        """The expressions that set what is paid, and so are in the budgets' currency."""
        parts = {"cost": (), "sql": (self.price,)}.get(self.pricing, (self.score, self.reserve))
        return [text for text in parts if text is not None]

    @property
    def expressions(self) -> dict[str, str]:
        price = self.price if self.pricing == "sql" else None
        parts = {
            "score": self.score,
            "weight": self.weight,
            "reserve": self.reserve,
            "price": price,
        }
        return {part: text for part, text in parts.items() if text is not None}


def rules_in(named: object) -> dict[str, Rule]:
    """Each policy's rules, from a record with fields such as control_score and treatment_price."""
    rules = {}
    for policy in POLICIES:
        parts = {part.name: getattr(named, f"{policy}_{part.name}") for part in fields(Rule)}
        given = {part: str(text) for part, text in parts.items() if text is not None}
        if given:
            require(
                "score" in given,
                f"--{policy}-{next(iter(given))} is part of an auction, so it needs "
                f"--{policy}-score. For a policy given as shares, a price goes in the column "
                f"{policy}_cost.",
            )
            rules[policy] = Rule(**given)
    return rules


def rule_columns(rules: Mapping[str, Rule]) -> dict[str, str | None]:
    """The other way around."""
    return {
        f"{policy}_{part.name}": getattr(rules.get(policy), part.name, None)
        for policy in POLICIES
        for part in fields(Rule)
    }


def _evaluate(candidates: Input, columns: pa.Table, name: str, expression: str) -> Floats:
    what = f"The {name} {quoted(expression)}"
    remedy = f"Write one SQL expression over: {listing(columns.column_names[:-1], 40)}."
    if name.endswith("price"):
        remedy += " A price may also be first or second."
    try:
        duckdb.SQLExpression(expression)
    except duckdb.Error as error:
        raise BudgetlabError(
            f"{what} is not one expression: {first_line(error)}\n{remedy}"
        ) from None
    with scratch() as session:
        session.raw.register("candidates", columns)
        try:
            found = run_confined(
                session, str(Query("market/scores", slots={"score": expression})), what
            )
        except (BudgetlabError, duckdb.Error) as error:
            require_numeric(candidates, expression)
            raise BudgetlabError(f"{first_line(error).rstrip('!')}\n{remedy}") from None
    if found.shape != (candidates.rows, 2):
        raise BudgetlabError(f"{what} does not give one number for each candidate.\n{remedy}")
    values = np.full(candidates.rows, np.nan)
    values[found["_row"].to_numpy()] = found["score"].to_numpy()
    candidates.refuse(
        ~np.isfinite(values),
        lambda _: f"the {name} is empty or not finite",
        "Say what it should be there, for example with coalesce(…, 0) or a CASE.",
    )
    return values


def _require_amounts(candidates: Input, name: str, expression: str, values: Floats) -> None:
    candidates.refuse(
        values < 0,
        lambda row: f"the {name} {values[row]:g} is negative",
        f"Correct these rows, or the expression {quoted(expression)}: greatest(…, 0) sets a floor.",
    )


def evaluate_rules(candidates: Input, rules: Mapping[str, Rule]) -> dict[str, Floats]:
    """Each expression's value on every row, under a name such as control_score."""
    if not rules:
        return {}
    row = np.arange(candidates.rows, dtype=np.int32)
    columns, found = pa.table(candidates.extras | candidates.columns | {"_row": row}), {}
    for policy, rule in rules.items():
        for part, expression in rule.expressions.items():
            name = f"{policy} {part}"
            values = found[f"{policy}_{part}"] = _evaluate(candidates, columns, name, expression)
            if part in ("reserve", "price"):
                _require_amounts(candidates, name, expression, values)
            if rule != Rule(rule.score):  # A bare score only ranks, so it may be of any size.
                require_numbers(candidates, f"the {name}", values)
    return found
