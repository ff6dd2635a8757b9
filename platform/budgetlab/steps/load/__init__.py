"""Load a market into an experiment: from tables, in parts, or from a decision log."""

from dataclasses import dataclass
from pathlib import Path

from budgetlab.errors import reassuring, require
from budgetlab.files import PathLike
from budgetlab.inputs.buyers import read_buyers
from budgetlab.inputs.candidates import MarketSources
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.reading.sources import STDIN, Sources
from budgetlab.results.market import Loaded
from budgetlab.steps.load.market import load_market, require_room
from budgetlab.store.target import Target


@dataclass(frozen=True, kw_only=True)
class LoadOptions:
    buyers: Sources | None
    candidates: Sources | None
    items: Sources | None
    outcomes: Sources | None
    control_score: str | None
    treatment_score: str | None
    decisions: PathLike | None
    parts: bool
    replace: bool


def load(target: Target, asked: LoadOptions, options: ReadOptions) -> Loaded:
    given = (asked.buyers, asked.candidates, asked.items, asked.outcomes)
    rules = (("control", asked.control_score), ("treatment", asked.treatment_score))
    scores = {policy: score for policy, score in rules if score is not None}
    require(
        sum(isinstance(each, str) and each == STDIN for each in given) < 2,
        "Only one input can be standard input.",
    )
    require(asked.parts or target.scheduler is None, "Loading uses a cluster only with --parts.")
    with reassuring("Nothing was loaded."):
        catalog = target.peek()
        if asked.decisions is not None:
            from budgetlab.steps.load.decisions import load_decisions

            require_room(catalog, asked.replace)
            alone = all(each is None for each in given[:3]) and not (scores or asked.parts)
            require(alone, "A decision log is a whole market: only --outcomes can go with it.")
            return load_decisions(catalog, Path(asked.decisions), asked.outcomes, options)
        require_room(catalog, asked.replace)
        require(
            asked.buyers is not None and asked.candidates is not None,
            "Give --buyers and --candidates, or --decisions.",
        )
        assert asked.buyers is not None and asked.candidates is not None
        buyers = read_buyers(asked.buyers, options)
        sources = MarketSources(asked.candidates, asked.items, asked.outcomes, scores)
        if asked.parts:
            from budgetlab.steps.load.parts import load_parts

            return load_parts(catalog, buyers, sources, options, target.scheduler)
        return load_market(catalog, buyers, sources, options)
