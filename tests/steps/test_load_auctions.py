"""Auctions, two prices and budget periods, from the tables to the stored market."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet
import pytest

from benchmarks.plain_replay import Bid, Item, plain_replay
from budgetlab import BudgetlabError, Experiment
from budgetlab.inputs.periods import Calendar, moments
from budgetlab.simulation.auctions import AuctionRecipe, generate_bids
from budgetlab.steps.generate import auction_tables
from markets import column, table

BUYERS = table("buyer_id budget", ("a", 10), ("b", 10))
BIDS = table(
    "item_id buyer_id bid quality",
    ("i1", "a", 4, 1), ("i1", "b", 3, 2), ("i2", "a", 5, 1), ("i2", "b", 1, 1),
)  # fmt: skip
TIMES = table("item_id arrival", ("i1", "2026-03-02 10:00"), ("i2", "2026-03-03 10:00"))
SECOND = {
    f"{policy}_{part}": text
    for policy in ("control", "treatment")
    for part, text in (("score", "bid"), ("price", "second"))
}
PRICES = "SELECT [cost, control_cost, treatment_cost] FROM candidates ORDER BY item_id, buyer_id"


def test_each_policy_spends_its_own_price_and_the_lower_is_charged(experiment):
    loaded = experiment.load(
        BUYERS, BIDS, **SECOND, treatment_weight="quality", treatment_reserve="1.5"
    )
    assert (loaded.control_spend, loaded.treatment_spend) == (3 + 1, 2 + 1.5)
    assert column(experiment, PRICES) == [[3, 3, None], [2, None, 2], [1, 1, 1.5], [0, None, None]]
    assert column(experiment, "SELECT max(replicate) FROM _store.replicates") == [19]


def test_two_prices_come_from_a_file_too(experiment):
    names = "item_id buyer_id control treatment control_cost treatment_cost"
    rows = table(
        names, ("i1", "a", 1, 1, 4, 3), ("i2", "a", 1, 0, 7, 1), ("i2", "b", 0, 1, None, 2)
    )
    loaded = experiment.load(BUYERS, rows)
    assert column(experiment, PRICES) == [[3, 4, 3], [7, 7, None], [2, None, 2]]
    assert (loaded.control_spend, loaded.treatment_spend) == (11, 5)
    assert [text.split(":")[0] for text in loaded.warnings] == ["control overspends 1 buyer"]

    charged = experiment.load(BUYERS, rows.append_column("cost", [[3.5, None, 1]]), replace=True)
    assert [each[0] for each in column(experiment, PRICES)] == [3.5, 7, 1]
    assert "For 1 candidate, cost is above" in charged.warnings[0]

    experiment.load(BUYERS, rows.rename_columns({"control_cost": "cost"}), replace=True)
    assert column(experiment, PRICES) == [[3, 4, 3], [7, 7, None], [2, None, 2]]


def by_period(*rows):
    return table("buyer_id period budget", *rows)


DAILY = SECOND | {"items": TIMES, "budget_period": "day"}
SHARES = "item_id buyer_id control treatment control_cost treatment_cost"
FAULTS = {
    "control score": SECOND | {"control_score": "buyer_id"},
    'treatment weight "ctr"': SECOND | {"treatment_weight": "ctr"},
    "row 4: the control price -1 is negative": SECOND | {"control_price": "bid - 2"},
    "row 2: the control reserve -1 is negative": SECOND | {"control_reserve": "bid - 4"},
    "may also be first or second": SECOND | {"control_price": "third"},
    'Unknown pacing "fast"': SECOND | {"control_pacing": "fast"},
    "--treatment-price is part of an auction": SECOND | {"treatment_score": None},
    "has no column cost": SECOND | {"control_price": None},
    "needs the time at which each item arrives": DAILY | {"items": None},
    "has no column arrival": DAILY | {"items": TIMES.select(["item_id"])},
    "arrival .* is not a": DAILY | {"items": table("item_id arrival", ("i1", 1), ("i2", 2))},
    'Unknown budget period "year"': DAILY | {"budget_period": "year"},
    'row 2: buyer "a" has a second budget for the period 2026-03-02': DAILY
    | {"buyers": by_period(("a", "2026-03-02", 1), ("a", "2026-03-02 00:00", 2))},
    "that week starts on 2026-03-02": DAILY
    | {"buyers": by_period(("a", "2026-03-03", 1)), "budget_period": "week"},
    "no budget for any period in which items arrive": DAILY
    | {"buyers": by_period(("a", "2025-03-02", 1), ("b", "2025-03-02", 1))},
    "pass --budget-period": SECOND
    | {"buyers": by_period(("a", "2026-03-02", 1), ("a", "2026-03-03", 1))},
    "row 1: treatment_cost is missing": {"candidates": table(SHARES, ("i1", "a", 1, 1, 2, None))},
    "row 1: control_cost -2 is negative": {"candidates": table(SHARES, ("i1", "a", 1, 1, -2, 1))},
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_and_nothing_is_stored(experiment, message):
    with pytest.raises(BudgetlabError, match=message):
        experiment.load(**{"buyers": BUYERS, "candidates": BIDS} | FAULTS[message])
    assert not experiment.path.exists()


@pytest.mark.parametrize(
    ("unit", "zone", "time", "name", "hours"),
    [
        ("day", "Europe/Berlin", "2026-03-28 23:00", "2026-03-29", 23),
        ("day", "Europe/Berlin", "2026-10-25 22:59", "2026-10-25", 25),
        ("day", "America/Santiago", "2026-09-06 04:00", "2026-09-06", 23),  # It has no midnight.
        ("day", "+05:30", "2026-03-01 18:30", "2026-03-02", 24),
        ("hour", "Europe/Berlin", "2026-10-25 00:30", "2026-10-25 02:00:00+02:00", 1),
        ("hour", "Europe/Berlin", "2026-10-25 01:30", "2026-10-25 02:00:00+01:00", 1),
        ("hour", "Asia/Kolkata", "2026-03-02 00:29", "2026-03-02 05:00:00+05:30", 1),
        ("hour", "UTC", "2026-03-02 00:29", "2026-03-02 00:00:00", 1),
        ("week", "America/New_York", "2026-03-09 03:59", "2026-03-02", 167),
        ("month", "UTC", "2028-02-29 23:59", "2028-02-01", 29 * 24),
        ("month", "Asia/Tokyo", "2026-11-30 15:00", "2026-12-01", 31 * 24),
    ],
)
def test_a_period_follows_the_local_calendar(unit, zone, time, name, hours):
    moment = datetime.fromisoformat(time)
    span = Calendar(unit, zone).around(int(moments([moment])[0]))
    assert (span.name, span.ends_at - span.starts_at) == (name, timedelta(hours=hours))
    assert span.starts_at <= moment < span.ends_at


@pytest.mark.parametrize("listed", [False, True])
def test_pacing_runs_through_a_short_day_an_empty_one_and_missing_budgets(experiment, listed):
    rng, zone = np.random.default_rng(1), ZoneInfo("Europe/Berlin")
    days = [datetime(2026, 3, 27 + k, tzinfo=zone).astimezone(UTC) for k in range(5)]
    limits = [dict.fromkeys("abc", (12.0, np.inf)) for _ in range(4)]
    buyers = table("buyer_id budget", *[(buyer, 12) for buyer in "abc"])
    if listed:
        del limits[1]["a"], limits[2]["b"]
        limits[3]["c"] = (30.0, np.inf)
        rows = [(j, f"2026-03-{27 + k}", each[j][0]) for k, each in enumerate(limits) for j in each]
        buyers = by_period(*rows)
    items, times, bids = [], [], []
    for day in (0, 2, 3):
        length = int((days[day + 1] - days[day]).total_seconds())
        for second in np.sort(rng.choice(length, 150, replace=False)).tolist():
            name, scores = f"i{len(items):03}", rng.uniform(1, 3, 3).tolist()
            items.append(Item(48 * day + 48 * second // length, [*map(Bid, "abc", scores)]))
            times.append((name, days[day] + timedelta(seconds=second)))
            bids += [(name, *each) for each in zip("abc", scores, strict=True)]
    loaded = experiment.load(
        buyers,
        table("item_id buyer_id bid", *bids),
        items=table("item_id arrival", *times),
        **SECOND | {"control_price": "first", "control_pacing": "adaptive"},
        budget_period="day",
        timezone="Europe/Berlin",
    )
    assert (loaded.buyers, loaded.periods) == (3, 3)
    sold = [sale for sale in plain_replay(items, limits, "first", "adaptive") if sale]
    won = "SELECT {} FROM candidates WHERE control = 1 ORDER BY item_id"
    assert column(experiment, won.format("buyer_id")) == [buyer for buyer, _ in sold]
    assert column(experiment, won.format("control_cost")) == pytest.approx([p for _, p in sold])
    names = column(experiment, "SELECT period || ':' || items FROM periods ORDER BY number")
    assert names == ["2026-03-27:150", "2026-03-29:150", "2026-03-30:150"]


@pytest.fixture(scope="module")
def daily(tmp_path_factory):
    """A paced market over three days, and its two allocations as plain tables."""
    experiment = Experiment(tmp_path_factory.mktemp("daily") / "daily.duckdb")
    tables = auction_tables(generate_bids(AuctionRecipe(900, 5, 3), 0))
    experiment.load(**tables, **SECOND, treatment_pacing="adaptive", budget_period="day")
    shares = "FROM candidates SELECT * EXCLUDE (experiment) ORDER BY item_id, buyer_id"
    return experiment, tables | {"candidates": experiment.query(shares).to_arrow()}


def result_of(experiment):
    experiment.design()
    experiment.assign(seed=4)
    experiment.ingest(simulated=True)
    experiment.estimate()
    return [
        column(experiment, query)
        for query in (
            "SELECT item_id || left(buyer_id, 7) || throttled FROM assignments ORDER BY 1",
            "SELECT probability FROM design_matrix ORDER BY item_id, buyer_id",
            "SELECT propensity FROM assignments ORDER BY item_id",
            "SELECT unnest([effect, std_error]) "
            "FROM (FROM estimates WHERE metric = 'utility' ORDER BY estimator)",
        )
    ]


def test_periods_are_a_buyer_for_each_buyer_and_period_whole_or_in_parts(daily, tmp_path):
    tables = daily[1]
    periodic, flat, parts = (Experiment(tmp_path / f"{name}.duckdb") for name in "abc")
    periodic.load(**tables, budget_period="day")
    expected = result_of(periodic)
    assert column(periodic, "SELECT bool_and(spend <= budget * (1 + 1e-9)) FROM buyer_spend") == [
        True
    ]

    day = pc.day(tables["items"]["arrival"]).cast(pa.string())

    def renamed(rows, days):
        ids = pc.binary_join_element_wise(rows["buyer_id"], days, "@")
        return rows.drop_columns("buyer_id").append_column("buyer_id", ids)

    pairs = {
        role: renamed(rows, day.take(pc.index_in(rows["item_id"], tables["items"]["item_id"])))
        for role, rows in tables.items()
        if role in ("candidates", "outcomes")
    }
    buyers = pa.concat_tables(renamed(tables["buyers"], each) for each in "234")
    flat.load(buyers, items=tables["items"], **pairs)

    for role in ("candidates", "items", "outcomes"):  # The cut falls inside the second day.
        early = pc.less(tables[role]["item_id"], "item-400")
        for number, rows in enumerate((early, pc.invert(early))):
            pyarrow.parquet.write_table(tables[role].filter(rows), tmp_path / f"{role}-{number}")
    files = {role: str(tmp_path / f"{role}-*") for role in ("candidates", "items", "outcomes")}
    parts.load(tables["buyers"], **files, budget_period="day", parts=True)
    for view in ("periods", "buyers"):
        sums = f"SELECT round(columns('^(items|.*_spend)$'), 6) FROM {view} ORDER BY ALL"
        assert parts.query(sums).to_dict() == periodic.query(sums).to_dict()

    for other in (flat, parts):
        drawn, *numbers = result_of(other)
        assert drawn == expected[0]
        for found, wanted in zip(numbers, expected[1:], strict=True):
            assert found == pytest.approx(wanted, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("exposure", [None, 0.3])
def test_no_buyer_passes_a_budget_in_any_period_of_any_run(daily, exposure):
    experiment = daily[0]
    experiment.design(name=f"at {exposure}", exposure=exposure)
    for seed, throttle in enumerate(("random", "sequential", "skip")):
        experiment.assign(seed=seed, throttle=throttle)
    used = """
        SELECT sum(cost) / any_value(budget)
        FROM assignments JOIN candidates USING (item_id, buyer_id) JOIN items USING (item_id)
        JOIN (SELECT DISTINCT buyer_id, budget FROM buyers) USING (buyer_id)
        WHERE NOT throttled GROUP BY run, buyer_id, arrival_time::DATE
    """
    for shares in (
        column(experiment, used),
        column(experiment, "SELECT spend / budget FROM buyer_spend"),
    ):
        assert 0.9 < max(shares) <= 1 + 1e-9


def test_a_buyer_may_have_no_budget_and_a_policy_that_serves_nothing_is_warned_of(experiment):
    buyers = table("buyer_id budget", ("a", "unlimited"), ("b", "0"))
    rules = SECOND | {"control_price": "first", "control_pacing": "msvv", "treatment_reserve": "9"}
    loaded = experiment.load(buyers, BIDS, **rules)
    assert loaded.control_spend == pytest.approx((4 + 5) * (1 - np.exp(-1)))
    assert "With some budgets unlimited" in str(loaded)
    assert [text[:30] for text in loaded.warnings] == [
        "A budget of 0 keeps 1 buyer wi",
        "The replay of treatment serves",
    ]


@pytest.mark.parametrize(
    ("warning", "changed"),
    [
        ("control charges nothing", {"candidates": BIDS.take([0, 2]), "treatment_price": "first"}),
        (
            "pass --control-price control_cost",
            {
                "candidates": BIDS.append_column("cost", [[1] * 4]).append_column(
                    "control_cost", [[2] * 4]
                ),
                "control_price": None,
            },
        ),
        (
            "adaptive pacing has no time to act",
            DAILY
            | {"items": table("item_id arrival", ("i1", "2026-03-02"), ("i2", "2026-03-02"))}
            | {"control_pacing": "adaptive"},
        ),
    ],
)
def test_a_log_that_cannot_show_what_a_rule_does_is_warned_of(experiment, warning, changed):
    (found,) = experiment.load(**{"buyers": BUYERS, "candidates": BIDS} | SECOND | changed).warnings
    assert warning in found
