"""Load a market into an experiment: from tables, in parts, or from a decision log."""

from dataclasses import dataclass, replace
from pathlib import Path

from budgetlab.errors import BudgetlabError, UsageError, reassuring, require
from budgetlab.files import PathLike
from budgetlab.inputs.buyers import read_buyers
from budgetlab.inputs.candidates import MarketSources
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.periods import Calendar
from budgetlab.inputs.reading.sources import STDIN, Sources
from budgetlab.inputs.scores import rules_in
from budgetlab.inputs.values import UnknownIdError
from budgetlab.results.market import Loaded
from budgetlab.steps.load.market import require_room
from budgetlab.steps.load.tables import load_tables
from budgetlab.store.target import Target


@dataclass(frozen=True, kw_only=True)
class LoadOptions:
    buyers: Sources | None
    candidates: Sources | None
    items: Sources | None
    outcomes: Sources | None
    control_score: str | None
    treatment_score: str | None
    control_price: str | None
    treatment_price: str | None
    control_weight: str | None
    treatment_weight: str | None
    control_reserve: str | None
    treatment_reserve: str | None
    control_pacing: str | None
    treatment_pacing: str | None
    budget_period: str | None
    decisions: PathLike | None
    parts: bool
    replace: bool


def load(target: Target, asked: LoadOptions, options: ReadOptions) -> Loaded:
    given, rules = (asked.buyers, asked.candidates, asked.items, asked.outcomes), rules_in(asked)
    unit = asked.budget_period
    calendar = None if unit is None else Calendar(unit, options.timezone or "UTC")
    require(
        sum(isinstance(each, str) and each == STDIN for each in given) < 2,
        "Only one input can be standard input.",
    )
    require(asked.parts or target.scheduler is None, "Loading uses a cluster only with --parts.")
    with reassuring("Nothing was loaded."):
        catalog = target.peek()
        if asked.decisions is not None:
            from budgetlab.steps.load.decisions import load_decisions

            alone = all(each is None for each in given[:3]) and not (rules or unit or asked.parts)
            require(alone, "A decision log is a whole market: only --outcomes can go with it.")
            log = Path(asked.decisions)
            return load_decisions(catalog, log, asked.outcomes, options, replacing=asked.replace)
        require_room(catalog, asked.replace)
        if asked.buyers is None or asked.candidates is None:
            raise UsageError("Give --buyers and --candidates, or --decisions.")
        if calendar and asked.items is None:
            raise BudgetlabError(
                "--budget-period needs the time at which each item arrives.\n"
                "Give --items, with the columns item_id and arrival."
            )
        sources = MarketSources(asked.candidates, asked.items, asked.outcomes, rules)
        while True:  # A buyer that has candidates is no total, whatever its row looks like.
            buyers = read_buyers(asked.buyers, options, calendar)
            try:
                return load_tables(catalog, buyers, sources, options, asked.parts, target.scheduler)
            except UnknownIdError as error:
                wronged = error.among_skipped(buyers.provenance, given)  # or it raises the error
                options = replace(options, real_ids=options.real_ids | wronged)
