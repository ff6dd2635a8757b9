"""What would an ordinary A/B test have said on this market? Simulate it beside a design."""

from dataclasses import asdict
from itertools import chain

import numpy as np

from budgetlab.assembling import assemble
from budgetlab.compiled import in_threads
from budgetlab.design.problem import default_throttle
from budgetlab.errors import BudgetlabError, require, require_seed
from budgetlab.execution.work import Work, working
from budgetlab.formatting import jsonable, number, quoted
from budgetlab.inputs.replays import auction_of, traffic_of
from budgetlab.inputs.scores import POLICIES, rules_in
from budgetlab.market import Market
from budgetlab.policies.ordinary import TESTS
from budgetlab.progress import tracked
from budgetlab.results.comparison import ComparedTest, Comparison
from budgetlab.simulation.comparison import (
    OrdinaryTrials,
    Toss,
    batches,
    compare_design,
    summarise_tosses,
)
from budgetlab.simulation.trials import Scenario
from budgetlab.store.catalog import Catalog
from budgetlab.store.parts import writable
from budgetlab.store.target import Target


def _require_rules(catalog: Catalog) -> None:
    if catalog.market.replicates:
        return
    lacking = [policy for policy in POLICIES if policy not in rules_in(catalog.market)]
    reason = f"has {' and '.join(lacking)} only as shares"
    raise BudgetlabError(
        "An ordinary test runs each policy on budgets that the other has changed, so `compare` "
        f"needs both as rules. The experiment {quoted(catalog.name)} "
        f"{reason if lacking else 'was loaded by a version that did not keep their scores'}.\n"
        "Load a log of all bids with --control-score and --treatment-score, and with each "
        "policy's price, reserve and pacing."
    )


def _ordinary_trials(work: Work, market: Market, seed: int) -> OrdinaryTrials:
    """The auctions as `load` replayed them."""
    catalog, part = work.catalog, work.parts[0]
    stored, rules = part.ordered("market/bids"), rules_in(catalog.market)
    bids = {
        name: writable(stored[name]) for name in stored.column_names if not stored[name].null_count
    }
    buyers, times = catalog.table("market/limits"), part.ordered("market/arrivals")
    traffic = traffic_of(market.item_start, market.buyer, buyers, times, catalog.periods)
    control, treatment = (auction_of(policy, rules[policy], bids) for policy in POLICIES)
    outcomes = part.columns("coalesce(outcome, 'nan')")[0] if catalog.market.has_outcomes else None
    draws = outcomes is None and catalog.market.predicted
    return OrdinaryTrials(market, traffic, control, treatment, outcomes, draws, seed)


def _metrics(ordinary: OrdinaryTrials, tosses: list[Toss]) -> tuple[list[str], str | None]:
    """Those that can be compared, and what the user should know about utility."""
    unknown = sum(toss.unknown for toss in tosses) / len(tosses)
    lacking = (
        f"An ordinary test serves, on average, {number(unknown, 1)} items to buyers for which "
        "there is no outcome"
    )
    if ordinary.draws:
        return ["cost", "utility"], (
            "There are no outcomes, so each trial drew its utilities from mean and sd. The results "
            "for utility are only as good as those."
        )
    if ordinary.outcomes is None:
        return ["cost"], "To compare utility too, load --outcomes, or the columns mean and sd."
    if unknown and not ordinary.market.has_mean:
        return ["cost"], f"{lacking}, so utility is left out. Load an outcome for every bid."
    return ["cost", "utility"], f"{lacking}. Their mean stands in." if unknown else None


def compare(target: Target, design: str | None, trials: int, seed: int) -> Comparison:
    require_seed(seed)
    require(trials >= 2, f"Comparing needs at least 2 trials, not {trials}.")
    with working(target) as work:
        _require_rules(work.catalog)
        chosen = work.catalog.design(design)
        name, key = chosen.design, chosen.design_key
        require(
            name not in TESTS, f"{quoted(name)} names an ordinary test. Use another design name."
        )
        market = work.under(chosen).whole_market("Comparing")
        ordinary, tasks = _ordinary_trials(work, market, seed), batches(trials)
        tosses = [*chain(*tracked(in_threads(ordinary, tasks), "Comparing", len(tasks)))]
        metrics, warning = _metrics(ordinary, tosses)

        outcomes = None if ordinary.outcomes is None else np.nan_to_num(ordinary.outcomes)
        probability, throttle = work.parts[0].probability(key), default_throttle(chosen.method)
        scenario, found = Scenario(market, probability, throttle, outcomes), []
        for metric in metrics:
            effect = ordinary.effects[metric]
            found += [summarise_tosses(tosses, metric, test, effect) for test in TESTS]
            found.append(compare_design(scenario, metric, name, effect, trials, seed))
        work.changes.run("market/forget_comparisons", market=work.catalog.key, tests=[*TESTS, name])
        work.changes.insert("comparisons", found, design_key=key, seed=seed)
        work.commit()
    rows = tuple(assemble(ComparedTest, jsonable(asdict(each))) for each in found)
    return Comparison(name, trials, seed, rows, warnings=(warning,) if warning else ())
