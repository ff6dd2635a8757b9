"""The compiled replay against a plain Python one, on small markets full of ties and empty slots."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.plain_replay import Bid, Item, plain_replay
from budgetlab.market import group_starts
from budgetlab.names import PACINGS
from budgetlab.policies.ordinary import budget_split, shared_budget
from budgetlab.policies.replay import UNSOLD, replay, sell
from budgetlab.policies.resampling import resample, resampled_items
from budgetlab.policies.rules import Auction, Traffic, even_slots, timed_slots

PRICES = ("first", "second", "given")
LENGTH = 100  # of a period, which 48 slots do not divide


@dataclass
class Case:
    traffic: Traffic
    columns: dict
    items: list
    periods: list

    def auction(self, price, pacing):
        return Auction(
            **self.columns | {"price": self.columns["price"] if price == "given" else price},
            pacing=pacing,
        )

    def named(self, sales):
        buyers = self.traffic.budget.shape[1]
        return [
            None if e == UNSOLD else (str(self.traffic.buyer[e] % buyers), pytest.approx(price))
            for e, price in zip(*sales, strict=True)
        ]


def random_case(seed):
    rng = np.random.default_rng(seed)
    count, buyers, periods = rng.integers(1, 120), rng.integers(1, 5), rng.integers(1, 4)
    arrival = np.sort(rng.integers(periods * LENGTH, size=count))
    if periods == 1 and rng.random() < 0.5:
        slot, slot_end = 48 * np.arange(count) // count, even_slots(count)
    else:
        edges = LENGTH * np.arange(periods + 1)
        slot, slot_end = 48 * arrival // LENGTH, timed_slots(arrival, edges[:-1], edges[1:])
    item, buyer = np.nonzero(rng.random((count, buyers)) < 0.7)
    values = {"score": [-1, 0, 1, 1, 2, 2, 3.5], "price": [0, 0.1, 1, 2]}
    values |= {"weight": [-1, 0, 0.5, 1, 1, 2, 3]} if rng.random() < 0.5 else {}
    values |= {"reserve": [0, 0, 0.5, 1, 2]} if rng.random() < 0.5 else {}
    columns = {name: rng.choice(some, len(item)).astype(float) for name, some in values.items()}
    budget = rng.choice([0, 0.3, 3, 8, 20, np.inf], (periods, buyers))
    caps = rng.choice([0, 1, 5, np.inf, np.inf, np.inf], (periods, buyers))
    key = (slot[item] // 48 * buyers + buyer).astype(np.int32)
    idle = np.zeros((periods, buyers), np.int64)
    items = [Item(int(each), []) for each in slot]
    for e, (i, j) in enumerate(zip(item, buyer, strict=True)):
        items[i].bids.append(Bid(str(j), **{name: float(v[e]) for name, v in columns.items()}))
    limits = [
        {str(j): (float(budget[k, j]), caps[k, j]) for j in range(buyers)} for k in range(periods)
    ]
    traffic = Traffic(group_starts(item, count), key, budget, caps, idle, slot_end)
    return Case(traffic, columns, items, limits)


cases = st.integers(0, 10**6).map(random_case)
rules = st.tuples(st.sampled_from(PRICES), st.sampled_from(PACINGS))


@settings(max_examples=300)
@given(cases, rules)
def test_the_replay_is_the_plain_one_and_keeps_every_limit(case, rule):
    traffic, auction = case.traffic, case.auction(*rule)
    sales = sell(traffic, np.arange(traffic.items, dtype=np.int32), auction)
    assert plain_replay(case.items, case.periods, *rule) == case.named(sales)
    shares, price = replay(traffic, auction)
    assert sorted(np.flatnonzero(shares)) == [e for e in sales.winner if e != UNSOLD]
    for used, limit in ((price, traffic.budget * (1 + 1e-9)), (shares, traffic.max_items)):
        assert (np.bincount(traffic.buyer, used, limit.size) <= limit.ravel()).all()


@pytest.mark.parametrize("price", PRICES)
@pytest.mark.parametrize("unit", [10, 100, 10**6])
def test_a_market_in_dollars_is_the_same_market_in_cents(price, unit):
    """Whole amounts are exact in floating point, so they give what the rules say."""
    for seed in range(60):
        rng, traffic = np.random.default_rng(seed), random_case(seed).traffic
        score, reserve, given = rng.choice([0.0, 1, 2, 3, 7], (3, len(traffic.buyer)))
        budget = rng.choice([10.0, 33, 70], traffic.budget.shape)
        cents, dollars = (
            replay(
                replace(traffic, budget=budget / by),
                Auction(score / by, given / by if price == "given" else price, None, reserve / by),
            )
            for by in (1, unit)
        )
        assert np.array_equal(dollars.shares, cents.shares)
        assert np.array_equal(dollars.price, cents.price / unit)


@settings(max_examples=25)
@given(cases, rules, rules, st.booleans())
def test_a_replicate_sums_a_plain_replay_of_items_repeated_in_their_slots(
    case, old, new, predicted
):
    traffic, buyers = case.traffic, case.traffic.budget.shape[1]
    mean = traffic.buyer + 1.0 if predicted else None
    found = resample(traffic, case.auction(*old), case.auction(*new), mean, seed=3, threads=1)
    items = [case.items[i] for i in resampled_items(traffic.items, 3, 7)]
    sums = {name: np.zeros(traffic.budget.size) for name in found._fields}
    replays = (plain_replay(items, case.periods, *rule) for rule in (old, new))
    for item, lost, gained in zip(items, *replays, strict=True):
        first = item.slot // 48 * buyers
        same = lost and gained and lost[0] == gained[0]
        kinds = {"shared": min(lost, gained)} if same else {"lost": lost, "gained": gained}
        for kind, sale in kinds.items():
            if sale:
                key = first + int(sale[0])
                sums[f"{kind}_count"][key] += 1
                sums[f"{kind}_prediction"][key] += key + 1 if predicted else sale[1]
        for policy, sale in (("control", lost), ("treatment", gained)):
            if sale:
                sums[f"{policy}_spend"][first + int(sale[0])] += sale[1]
    for name, expected in sums.items():
        assert getattr(found, name)[7] == pytest.approx(expected), name


def test_items_are_repeated_a_poisson_number_of_times():
    counts = np.bincount(resampled_items(200_000, 0, 0), minlength=200_000)
    shares = np.bincount(counts)[:5] / 200_000
    assert shares == pytest.approx(np.exp(-1) / np.array([1, 1, 2, 6, 24]), abs=0.004)
    assert not np.array_equal(resampled_items(100, 0, 0), resampled_items(100, 0, 1))


@given(cases, rules, rules)
def test_the_ordinary_tests_share_or_split_the_ledger(case, old, new):
    traffic, control = case.traffic, case.auction(*old)
    treated = np.random.default_rng(0).random(traffic.items) < 0.5
    same = shared_budget(traffic, control, control, treated).sales
    assert plain_replay(case.items, case.periods, *old) == case.named(same)

    split = case.named(budget_split(traffic, control, case.auction(*new), treated).sales)
    halves = [{j: (b / 2, cap / 2) for j, (b, cap) in each.items()} for each in case.periods]
    for rule, own in ((old, np.flatnonzero(~treated)), (new, np.flatnonzero(treated))):
        assert plain_replay([case.items[i] for i in own], halves, *rule) == [split[i] for i in own]


def test_under_a_shared_budget_one_arm_paces_on_what_the_other_spent():
    limits = np.array([[10.0]]), np.array([[np.inf]]), np.zeros((1, 1), np.int64)
    traffic = Traffic(np.arange(4), np.zeros(3, np.int32), *limits, even_slots(3))
    control = Auction(np.full(3, 5.0), "first")
    trial = shared_budget(
        traffic, control, replace(control, pacing="msvv"), np.array([False, True, False])
    )
    paced = 5 * (1 - np.exp(-0.5))
    assert trial.sales.price == pytest.approx([5, paced, 0])
    assert trial.estimate(trial.sales.price) == pytest.approx(3 * (paced - 2.5))
