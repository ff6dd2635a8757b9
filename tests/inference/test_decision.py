import math

import pytest
from scipy import stats

from budgetlab.inference.decision import (
    Bound,
    Span,
    decision_of,
    guardrail_status,
    traffic_needed,
    verdict_of,
)

NAN = math.nan


@pytest.mark.parametrize(
    ("low", "high", "higher", "lower"),
    [
        (1, 2, "better", "worse"),
        (-2, -1, "worse", "better"),
        (0, 1, "inconclusive", "inconclusive"),
        (NAN, NAN, "inconclusive", "inconclusive"),
    ],
)
def test_verdicts(low, high, higher, lower):
    assert verdict_of(low, high) == higher
    assert verdict_of(low, high, lower_is_better=True) == lower
    assert verdict_of(low, high, trusted=False) == "withheld"


@pytest.mark.parametrize(
    ("operator", "drawn", "corrected", "status"),
    [
        (">=", (1, 3), (0.5, 3.5), "passed"),  # Passing needs no correction.
        (">", (1, 3), (0.5, 3.5), "unclear"),
        (">=", (-1, 0.8), (-1.3, 1.1), "unclear"),  # Failing does.
        (">=", (-1, 0.5), (-1.3, 0.8), "failed"),
        ("<=", (-1, 0.5), (-1.3, 0.8), "passed"),
        ("<", (1, 1), (1, 1), "failed"),
        ("<=", (NAN, NAN), (NAN, NAN), "unclear"),
        (">=", (NAN, NAN), (NAN, NAN), "unclear"),
    ],
)
def test_guardrails(operator, drawn, corrected, status):
    spans = (Span(low, (low + high) / 2, high) for low, high in (drawn, corrected))
    assert guardrail_status(Bound(operator, 1, False), *spans) == status


@pytest.mark.parametrize(
    ("verdict", "guardrails", "decision"),
    [
        ("withheld", ["failed"], "withheld"),
        ("worse", ["passed"], "reject"),
        ("better", ["passed", "failed"], "reject"),
        ("inconclusive", ["failed"], "reject"),
        ("better", ["passed", "unclear"], "wait"),
        ("inconclusive", ["passed"], "wait"),
        ("better", ["passed"], "ship"),
        ("better", [], "ship"),
    ],
)
def test_decisions(verdict, guardrails, decision):
    assert decision_of(verdict, guardrails) == decision


def test_the_traffic_needed_gives_80_per_cent_power():
    times = traffic_needed(Span(1.5 - 1.96, 1.5, 1.5 + 1.96), 0.5)
    assert stats.norm.sf(1.96 - math.sqrt(times)) == pytest.approx(0.8, abs=0.005)
    assert traffic_needed(Span(-1, 0, 1), 0) == math.inf


@pytest.mark.parametrize(("effect", "bound"), [(-1, -2), (1, -0.5), (1, 2), (-1, 0)])
def test_a_total_outgrows_a_fixed_bound(effect, bound):
    times = traffic_needed(Span(effect - 1.96, effect, effect + 1.96), bound, grows=True)
    distance = (times * effect - bound) / math.sqrt(times) * effect
    assert stats.norm.sf(1.96 - distance) == pytest.approx(0.8, abs=0.005)
