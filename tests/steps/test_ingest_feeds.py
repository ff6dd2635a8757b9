"""Several feeds, in any order and in pieces, against the one joined log that they amount to."""

import itertools
import shutil
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from budgetlab import BudgetlabError, Experiment
from budgetlab.steps.ingest import reading
from markets import column, generated_tables, served_log, statuses, table

OBSERVED = "SELECT item_id, metric, round(value, 9) AS value FROM observations ORDER BY ALL"
TABLES = generated_tables(items=400, buyers=6, predictable=0.5, consistency=0.2)


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    experiment = Experiment(tmp_path_factory.mktemp("feeds") / "template.duckdb")
    experiment.load(**TABLES)
    experiment.design()
    experiment.assign(seed=1, throttle="skip")
    return experiment.path, served_log(experiment, "propensity")


@pytest.fixture
def served(template):
    return template[1].drop_columns("propensity")


def copy_of(template, folder, name="test"):
    return Experiment(shutil.copy(template[0], folder / f"{name}.duckdb"))


@pytest.fixture
def run(template, tmp_path):
    return copy_of(template, tmp_path)


def totals(experiment):
    rows = experiment.query("SELECT metric, sum(value) AS total FROM observations GROUP BY 1")
    return {row["metric"]: row["total"] for row in rows}


def adding(rows, **columns):
    for name, value in columns.items():
        rows = rows.append_column(name, [np.resize(value, len(rows))])
    return rows


def three_feeds(served, seed):
    """The joined log, and what to pass to `ingest` for each feed."""
    rng, count = np.random.default_rng(seed), len(served)
    clicked, ordered = rng.integers(count, size=300), rng.integers(count, size=120)
    revenue = rng.gamma(2, 5, len(ordered)).round(2)
    joined = adding(
        served,
        clicks=np.bincount(clicked, minlength=count),
        revenue=np.bincount(ordered, revenue, count),
    )
    clicks = adding(served.select(["item_id"]).take(clicked), event_id=np.arange(300))
    orders = adding(served.take(ordered), event_id=np.arange(120), revenue=revenue)
    return joined, [
        (served, {}),
        (clicks, {"events": True, "count": "clicks"}),
        (orders, {"events": True}),
    ]


def figures(experiment):
    found = experiment.estimate(metrics=["revenue", "clicks"], ratios={"rpc": "revenue / clicks"})
    numbers = [value for row in found.estimates for value in (row.effect, row.std_error or 0)]
    return pytest.approx(numbers, rel=1e-9), found.verdict, statuses(found)


def test_three_feeds_give_the_estimates_of_one_joined_log_in_every_order(
    template, served, tmp_path
):
    joined, feeds = three_feeds(served, 0)
    (whole := copy_of(template, tmp_path)).ingest(joined)
    expected = figures(whole)
    for number, order in enumerate(itertools.permutations(feeds)):
        apart = copy_of(template, tmp_path, number)
        for rows, how in order:
            apart.ingest([rows[len(rows) // 3 :], rows[: len(rows) // 2]], **how)
        numbers, *rest = figures(apart)
        assert (numbers.expected, *rest) == expected


@settings(max_examples=5)
@given(st.integers(1, 1000), st.permutations(range(6)), st.floats(0, 1), st.floats(0, 1))
def test_overlapping_pieces_of_feeds_come_in_any_order(
    template, tmp_path_factory, seed, order, a, b
):
    folder, served = tmp_path_factory.mktemp("order"), template[1].drop_columns("propensity")
    joined, feeds = three_feeds(served, seed)
    pieces = [
        (piece, how)
        for rows, how in feeds
        for piece in (rows[int(min(a, b) * len(rows)) :], rows[: int(max(a, b) * len(rows))])
    ]
    whole, apart = copy_of(template, folder, "whole"), copy_of(template, folder, "apart")
    whole.ingest(joined)
    for rows, how in (pieces[k] for k in order):
        apart.ingest(rows, **how)
    assert apart.query(OBSERVED).to_dict() == whole.query(OBSERVED).to_dict()
    assert figures(apart)[0].expected == figures(whole)[0]


def test_feeds_combine_and_the_first_metric_stays_the_headline(run, served):
    run.ingest(adding(served, revenue=10.0))
    run.ingest(adding(served[:5].select(["item_id"]), utility=1.0, refunds=4.0), events=True)
    assert run.estimate().headline.metric == "revenue"
    assert totals(run) == {"revenue": 10 * len(served), "utility": 5, "refunds": 20}
    net = run.estimate(utility="revenue - refunds", metrics=["revenue", "refunds"]).estimates
    effect = {row.metric: row.effect for row in net if row.estimator == "ht"}
    assert effect["utility"] == pytest.approx(effect["revenue"] - effect["refunds"])


def test_lost_impressions_withhold_the_verdict_whatever_the_events_show(run, served):
    found = run.ingest(served.select(["item_id"]), events=True, count="clicks")
    assert (found.missing, statuses(found)["missing_rows"]) == (len(served), "failed")
    assert "without --events" in found.checks[1].detail
    assert run.ingest(served[3:]).missing == 3
    with pytest.raises(BudgetlabError, match="3 served items"):
        run.estimate()
    assert statuses(run.ingest(served[3:], missing="zero"))["missing_rows"] == "unchecked"
    assert totals(run) == {"clicks": len(served)}


def test_an_event_counts_once_with_a_later_time_or_more_columns(run, served):
    first = adding(served[:4], event_id=[1, 2, 3, 4], time="2026-03-01 10:00:00", revenue=5.0)
    again = adding(served[:4], event_id=[1, 2, 3, 9], time="2026-03-01 10:00:03", revenue=5.0)
    run.ingest(served)
    run.ingest(first, events=True)
    found = run.ingest(adding(again, tax=1.0), events=True)
    assert (found.rows_added, found.overlaps) == (1, 3)
    assert any("3 rows had the event_id of an earlier row" in note for note in found.warnings)
    assert totals(run) == {"revenue": 25, "tax": 4}
    with pytest.raises(BudgetlabError, match=r"row 1: .* not the values \(revenue\), of"):
        run.ingest(adding(served[:1], event_id=1, revenue=6.0), events=True)


@pytest.mark.parametrize(("overlap", "clicks"), [("once", 4), ("add", 6)])
def test_without_event_ids_the_user_says_what_identical_rows_are(run, served, overlap, clicks):
    ids, how = served.select(["item_id"]), {"events": True, "count": "clicks"}
    run.ingest(served)
    run.ingest(ids.take([0, 0, 1]), **how)
    with pytest.raises(BudgetlabError, match=r"(?s)row 2: .* identical .*--overlap once"):
        run.ingest(ids.take([2, 0, 1]), **how)
    run.ingest(ids.take([2, 0, 1]), overlap=overlap, **how)
    assert totals(run) == {"clicks": clicks}


@pytest.mark.parametrize("order", ["ABab", "aAbB", "AabB", "baBA"])
def test_files_with_and_without_event_ids_overlap_in_any_order(run, served, order):
    rng = np.random.default_rng(0)
    item = rng.integers(100, size=400)
    clicks = adding(served.select(["item_id"]).take(item), event_id=np.arange(400))
    rows = {name: np.flatnonzero(rng.random(400) < 0.5) for name in "ABab"}
    pieces = {name: clicks.take(own) for name, own in rows.items()}
    pieces |= {name: pieces[name].drop_columns("event_id") for name in "ab"}
    run.ingest(pieces[order[0]], events=True, count="clicks")
    run.ingest([pieces[name] for name in order[1:]], events=True, count="clicks", overlap="once")
    run.ingest(served)
    named = Counter(item[np.union1d(rows["A"], rows["B"])])
    fewest_possible = named | Counter(item[rows["a"]]) | Counter(item[rows["b"]])
    assert totals(run) == {"clicks": fewest_possible.total()}


def test_events_that_may_correct_earlier_ones_count_with_a_note(run, served):
    ids = served.select(["item_id"])
    run.ingest(served)
    run.ingest(adding(ids[:3], order_id=[1, 2, 3], revenue=5.0), events=True)
    found = run.ingest(adding(ids[:3], order_id=[1, 8, 9], revenue=4.0), events=True)
    assert "1 row had the item, ids and time of a row in another file" in found.warnings[-1]
    run.ingest(adding(ids[:2], event_id=[1, 2], refunds=1.0), events=True)
    found = run.ingest(adding(ids[2:4], event_id=[2, 3], refunds=1.0), events=True)
    assert "1 row had the event_id that another file has for another item" in found.warnings[-1]
    assert not run.ingest(adding(ids[5:7], event_id=[1, 2], tax=1.0), events=True).warnings
    assert totals(run) == {"revenue": 27, "refunds": 4, "tax": 2}


def test_zero_for_the_empty_cells_of_events_does_not_excuse_lost_impressions(run, served):
    mixed = served[:4].select(["item_id"]).append_column("revenue", [[2.0, None, 2.0, None]])
    run.ingest(mixed, events=True, missing="zero")
    assert column(run, "SELECT count(*) FROM observations") == [len(served)]
    found = run.ingest(served[:-3])
    assert statuses(found)["missing_rows"] == "failed"
    assert "fills only empty cells" in found.warnings[-1]
    assert statuses(run.ingest(served[-3:]))["missing_rows"] == "ok"
    assert totals(run) == {"revenue": 4}


def test_rows_that_differ_in_any_column_are_never_taken_for_an_overlap(run, served):
    monday, tuesday = (adding(served[:9], order_id=day, revenue=3.0) for day in ("o1", "o2"))
    run.ingest(served)
    with pytest.raises(BudgetlabError, match="also has a row in"):
        run.ingest([monday, tuesday])
    found = run.ingest([monday, tuesday], events=True)
    assert any("9 rows had the item and values" in note for note in found.warnings)
    assert totals(run) == {"revenue": 54}


def test_a_new_column_does_not_hide_an_overlap(run, served):
    log = adding(served, revenue=np.arange(len(served)) + 1.0)
    pieces = [log[:200], adding(log[150:], clicks=1.0)]
    with pytest.raises(BudgetlabError, match=r"(?s)50 such items.*ambiguous"):
        run.ingest(pieces, repeats="sum")
    assert run.ingest(pieces).overlaps == 50
    assert totals(run) == {"revenue": sum(range(len(log) + 1)), "clicks": len(log) - 150}
    with pytest.raises(BudgetlabError, match='"clicks" is empty for some'):
        run.estimate(metrics="clicks")


def test_a_small_event_feed_with_mangled_ids_fails(run, served):
    run.ingest(served)
    stray = served["item_id"][0].as_py().upper()
    found = run.ingest(table("item_id revenue", (stray, 5.0)), events=True)
    assert statuses(found)["unknown_rows"] == "failed"
    assert f'Did you mean "{stray.lower()}"' in found.warnings[-1]


def test_an_event_without_a_buyer_follows_its_impression(run, served):
    run.ingest([served[1:], adding(served[:1].select(["item_id"]), buyer_id="nobody")])
    found = run.ingest(served[:2].select(["item_id"]), events=True, count="clicks")
    assert (found.misdelivered, totals(run)) == (2, {"clicks": 1})


def test_events_may_precede_a_log_from_elsewhere_and_show_its_lost_rows(run, template):
    log = template[1]
    with pytest.raises(BudgetlabError, match='no run "run-2"'):
        run.ingest(log[:5], events=True, count="clicks", run="run-2")
    run.ingest(log[:5], events=True, count="clicks", run="elsewhere")
    assert statuses(run.ingest(log[2:]))["missing_rows"] == "failed"
    assert column(run, "SELECT count(*) FROM log_rows WHERE status = 'no_impression'") == [2]
    assert statuses(run.ingest(log[:2]))["missing_rows"] == "unchecked"
    assert totals(run) == {"clicks": 5}


def test_an_event_feed_that_is_still_empty_gives_zeros(run, served, tmp_path):
    (path := tmp_path / "refunds.csv").write_text("item_id,refunds\n")
    run.ingest(path, events=True)
    assert run.ingest(adding(served, revenue=1.0)).metrics == ("revenue", "refunds")
    assert totals(run) == {"revenue": len(served), "refunds": 0}


def test_known_files_are_not_parsed_again_and_change_nothing(run, served, tmp_path, monkeypatch):
    log = adding(served, Amount=1.0)
    pyarrow.csv.write_csv(log[:100], tmp_path / "log-1.csv")
    pyarrow.csv.write_csv(log[100:], tmp_path / "log-2.csv")
    how = {"missing": "zero", "columns": {"cost": "Amount"}}
    run.ingest(tmp_path / "log-*.csv", **how)
    before = run.path.read_bytes()
    monkeypatch.setattr(reading, "read_each", None)
    (note,) = run.ingest(tmp_path / "log-*.csv", **how).warnings
    assert "2 files were ingested already" in note and "with other options" in note
    assert run.path.read_bytes() == before
    with pytest.raises(BudgetlabError, match=r"(?s)without --events.*budgetlab drop"):
        run.ingest(tmp_path / "log-1.csv", events=True)


def test_ids_and_clocks_are_not_metrics_and_a_bad_cell_keeps_its_metric_first(run, served):
    revenue = ["1"] * (len(served) - 1) + ["#REF!"]
    log = adding(served, CampaignId=7, timestamp=1766000000, revenue=revenue, clicks=1)
    found = run.ingest(log, missing="zero")
    assert found.metrics == ("revenue", "clicks")
    assert f'row {len(log)}: revenue "#REF!" is not a number' in found.warnings[-1]
    with pytest.raises(BudgetlabError, match="#REF!"):
        run.estimate(metrics="revenue")
    run.ingest(adding(served, revenue=1.0, clicks=1))
    assert totals(run) == {"revenue": len(log), "clicks": len(log)}


@pytest.mark.parametrize(
    "second, options, noted, cautioned",
    [
        ("orders-10.csv", {}, True, True),
        ("app.csv", {"count": "orders"}, True, True),
        ("orders-10.csv", {"missing": "zero"}, True, False),
        ("refunds-9.csv", {}, False, False),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_metric_that_a_piece_of_an_event_feed_lacks_is_not_zero_in_silence(
    run, served, tmp_path, second, options, noted, cautioned, order
):
    run.ingest(served)
    pieces = [("orders-9.csv", "revenue"), (second, "value")][::order]
    for start, (name, header) in enumerate(pieces):
        rows = served.select(["item_id"]).take(np.arange(start, len(served), 2))
        pyarrow.csv.write_csv(adding(rows, **{header: [1.0, 2.0]}), tmp_path / name)
        said = run.ingest(tmp_path / name, events=True, **options).warnings
    for words, warned in ((said, noted), (run.estimate(metrics=["revenue"]).cautions, cautioned)):
        assert any("revenue is in some" in each and second in each for each in words) == warned
    assert any("add --missing zero" in each for each in said) == cautioned
    assert "in some files" not in " ".join(run.estimate(metrics=["cost"]).cautions)


def test_text_where_other_files_have_numbers_is_not_zero(run, served):
    run.ingest(served)
    run.ingest([adding(served[:2], revenue=1.0), adding(served[2:4], revenue="free")], events=True)
    with pytest.raises(BudgetlabError, match="it is text"):
        run.estimate(metrics="revenue")


def test_a_second_currency_is_refused_in_a_later_ingest(run, served):
    run.ingest(adding(served[:100], revenue="$10.00"))
    with pytest.raises(BudgetlabError, match=r"is in [$¥].*but .* is in [$¥]"):
        run.ingest(adding(served[100:], revenue="¥1500"))


def test_parts_hold_the_rows_and_errors_name_file_and_line(run, served, tmp_path):
    for number, ids in enumerate(np.array_split(TABLES["candidates"]["item_id"].unique(), 3)):
        own = pa.compute.is_in(TABLES["candidates"]["item_id"], pa.array(ids))
        pyarrow.csv.write_csv(TABLES["candidates"].filter(own), tmp_path / f"part-{number}.csv")
    spread = Experiment(tmp_path / "spread.duckdb")
    spread.load(TABLES["buyers"], tmp_path / "part-*.csv", parts=True)
    spread.design()
    spread.assign(seed=1, throttle="skip")
    ghost = table("item_id buyer_id", ("ghost", "nobody"))
    for rows, how in [
        *three_feeds(served, 3)[1],
        (ghost, {}),
        (ghost.take([0, 0]), {"repeats": "sum"}),
    ]:
        ours, theirs = (each.ingest([rows[::2], rows], **how) for each in (spread, run))
        assert ours == theirs
    assert figures(spread)[0].expected == figures(run)[0]

    stored = sorted(tmp_path.glob("spread.duckdb.parts/*/*/*"))
    pyarrow.csv.write_csv(served.take([5, 300, 300]), path := tmp_path / "late.csv")
    with pytest.raises(BudgetlabError, match=r"late.csv, line 4: .* also has a row in"):
        spread.ingest(path)
    assert sorted(tmp_path.glob("spread.duckdb.parts/*/*/*")) == stored
    for each in (spread, run):
        each.drop(file=column(each, "SELECT sha256 FROM files WHERE row_count = 150")[0])
    assert figures(spread)[0].expected == figures(run)[0]
