"""Ramps, caps and guardrails: is the decision right?"""

from typing import Any

from benchmarks.verdicts import hard, paced
from benchmarks.verdicts.grid import DESIGNS, Recipe
from benchmarks.verdicts.running import Run
from benchmarks.verdicts.trial import Case, Outcome, Probe, verdict
from budgetlab.analysis.question import Question
from budgetlab.design.problem import Settings


def decision(right: str, *guardrails: str, **options: Any) -> Probe:
    """On a headline that truly gains. To wait is not wrong."""
    question = Question(metrics=["large"], guardrails=[*guardrails], **options)

    def probe(run: Run) -> Outcome:
        given = run.judge(question).decide(run.checks).decision
        wrong = given in ("ship", "reject") and given != right
        return Outcome(wrong=wrong, withheld=given == "withheld", found=given == right)

    return probe


# The policies have the same utility and cost. So the first rules break, and the next hold, by the
# least margin, where a mistake is likeliest.
_GUARDED = {
    "lift just breaks": decision("reject", "utility >= 0.01%"),
    "ratio just breaks": decision("reject", "cost / utility <= -0.01%"),
    "capped sum just breaks": decision("reject", "utility - cost > 0", caps={"utility": "99%"}),
    "three just hold": decision(
        "ship", "utility >= -0.01%", "cost >= -0.01%", "cost / utility <= 0.01%"
    ),
    "clearly good": decision("ship", "utility >= -30%", "cost / utility <= 40%"),
}
_USUAL = Recipe("rough", "light", "light", "tied", "common", "binding")
_HEAVY = Recipe("no", "heavy", "heavy", "tied", "common", "timed")
_RARE = Recipe("wrong", "light", "light", "tied", "rare", "binding")
_RAMP = Settings(exposure=0.1)
_RAMPED = {"equal": verdict(0), "large": verdict(1, "large")}
_CAPPED = {
    "lognormal(2) at 99%": verdict(0, "values_2", caps={"values_2": "99%"}),
    "lognormal(2) at 5": verdict(0, "values_2", caps={"values_2": "5"}),
}

CASES = [
    Case("guardrails", _USUAL, _GUARDED),
    Case("guardrails, heavy tails", _HEAVY, _GUARDED),
    Case("guardrails, 10% ramp", _USUAL, _GUARDED | _RAMPED, _RAMP),
    Case("guardrails, 10% ramp, rare events", _RARE, _GUARDED | _RAMPED, _RAMP),
    Case(
        "guardrails, an arm without events",
        hard.fewer_refunds,
        {"lift just breaks": decision("reject", "refunds <= -90.01%")},
        DESIGNS["50%"],
    ),
    Case("1% ramp, heavy tails", _HEAVY, _RAMPED, Settings(exposure=0.01)),
    Case("10% ramp, bernoulli, heavy tails", _HEAVY, _RAMPED, Settings("bernoulli", exposure=0.1)),
    Case(
        "10% ramp, paced auctions",
        paced.equivalent,
        {"cost": verdict(0, "cost"), "utility": verdict(0)},
        _RAMP,
    ),
    Case("caps, A/A, 10%", hard.a_a, _CAPPED, DESIGNS["10%"]),
    # The means are equal, so what is left of the heavier tail is truly smaller.
    Case(
        "caps, lognormal(2) against lognormal(1)",
        hard.one_tail,
        {"at 99%": verdict(-1, caps={"utility": "99%"})},
    ),
]
