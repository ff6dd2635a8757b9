"""A quick slice of the standing trial, from the cells that the corrections were made for."""

from dataclasses import replace
from itertools import combinations, product

import pytest

from benchmarks.verdicts import cases, grid
from benchmarks.verdicts.hard import a_a
from benchmarks.verdicts.trial import Case, Outcome, run_case

RUNS = 40
EXACT = "near exact predictions, light costs, light tied utilities, common events, slack"


def cell_of(word, question, runs=RUNS):
    (case,) = cases([word])
    (cell,) = run_case(replace(case, probes={question: case.probes[question]}), runs)
    return cell


@pytest.mark.parametrize(
    ("word", "question"),
    [
        ("hard A/A, 10%", "12 clicks"),
        (EXACT, "equal"),
        ("large late items, optimal, skip", "20% gain"),
        ("large late items, wrong predictions, skip", "20% gain"),
        ("stop past the budget", "equal"),
        ("stop well short of the budget", "equal"),
        ("paced auctions, other tie-breaks", "cost"),
    ],
)
def test_few_verdicts_are_wrong_and_few_are_withheld(word, question):
    cell = cell_of(word, question)
    assert not cell.missed
    assert cell.withheld.mean < 0.2  # A policy may buy an item that no budget could.


@pytest.mark.parametrize("word", ["hard lognormal(2) against", "against cheap, lognormal(1.7)"])
def test_a_heavy_tail_in_one_arm_gets_a_warning(word):
    assert cell_of(word, "equal", runs=20).warned.mean > 0.8


def test_a_small_gain_is_found_where_it_can_be():
    assert cell_of(EXACT, "small gain", runs=20).power.mean > 0.3


def test_every_pair_of_levels_meets_in_the_grid():
    rows = grid.covering()
    for a, b in combinations(range(len(grid.FACTORS)), 2):
        assert {(row[a], row[b]) for row in rows} == {*product(grid.FACTORS[a], grid.FACTORS[b])}


@pytest.mark.parametrize(
    ("limit", "warned", "missed"), [(False, True, True), (True, False, True), (True, True, False)]
)
def test_only_a_warning_at_a_known_limit_excuses_wrong_verdicts(limit, warned, missed):
    probes = {"always": lambda run: Outcome(wrong=True, warned=warned)}
    case = Case("rigged", lambda rng: a_a(rng, 12), probes, grid.DESIGNS["50%"], limit=limit)
    assert ("(missed)" in str(*run_case(case, 5))) == missed
