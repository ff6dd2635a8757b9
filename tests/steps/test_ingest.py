import hashlib

import pyarrow as pa
import pyarrow.csv
import pytest

from budgetlab import BudgetlabError
from markets import column, generated_tables, served_log, statuses

TOTAL = "SELECT sum(value) FROM observations WHERE metric = 'utility'"


@pytest.fixture
def log(designed):
    designed.assign(seed=1, throttle="skip")
    return served_log(designed)


def changed(rows, **columns):
    return pa.table(
        rows.to_pydict() | {name: [value] * len(rows) for name, value in columns.items()}
    )


def total(rows):
    return sum(rows["utility"].to_pylist())


def test_pieces_add_up_and_overlaps_count_once(designed, log, tmp_path):
    pyarrow.csv.write_csv(log[:200], path := tmp_path / "monday.csv")
    assert designed.ingest(path).missing == len(log) - 200
    with pytest.raises(BudgetlabError, match=f"{len(log) - 200} served items with no log row"):
        designed.estimate()
    later = designed.ingest([log[150:300], log[250:]])
    assert (later.rows_added, later.overlaps, later.missing) == (len(log) - 200, 100, 0)
    assert column(designed, TOTAL) == pytest.approx([total(log)])

    effect = designed.estimate().headline.effect
    assert designed.ingest(path).rows_added == 0
    assert column(designed, "SELECT effect FROM estimates WHERE estimator = 'assisted'") == [effect]
    (file,) = designed.query("FROM files WHERE name LIKE '%monday.csv'")
    assert (file["sha256"], file["row_count"]) == (
        hashlib.sha256(path.read_bytes()).hexdigest(),
        200,
    )


def test_missing_rows_are_zero_only_when_asked_and_late_rows_replace_the_zeros(designed, log):
    designed.ingest(log[10:])
    assert statuses(designed.ingest(log[10:], missing="zero"))["missing_rows"] == "unchecked"
    assert column(designed, "SELECT count(*) FROM observations WHERE value = 0") == [10]
    assert designed.estimate().verdict == "better"
    designed.ingest(log[:10])
    assert column(designed, TOTAL) == pytest.approx([total(log)])
    assert column(designed, "SELECT count(*) FROM estimates") == [0]  # They are out of date.


def test_repeats_are_refused_unless_summed(designed, log):
    twice = pa.concat_tables([log, log[:2]])
    with pytest.raises(
        BudgetlabError,
        match=r'(?s)also has a row in .* row 1 \(2 such items: "item-001", .*--repeats sum',
    ):
        designed.ingest(twice)
    assert column(designed, "SELECT count(*) FROM log_rows") == [0]
    designed.ingest(twice, repeats="sum")
    designed.ingest(changed(log[:1], utility=100.0), repeats="sum")
    assert column(designed, TOTAL) == pytest.approx([total(twice) + 100])
    with pytest.raises(BudgetlabError, match=r"(?s)identical .* ambiguous.*event_id"):
        designed.ingest(log[5:6], repeats="sum")


def test_event_ids_tell_a_second_event_from_an_overlap(designed, log):
    designed.ingest(changed(log, event_id="1"), repeats="sum")
    both = pa.concat_tables([changed(log[:3], event_id=event) for event in "122"])
    assert designed.ingest(both, repeats="sum").overlaps == 6
    assert column(designed, TOTAL) == pytest.approx([total(log) + total(log[:3])])
    with pytest.raises(BudgetlabError, match="event_id, but not the values"):
        designed.ingest(changed(log[:1], event_id="1", utility=0.0), repeats="sum")


def test_foreign_and_misdelivered_rows_are_kept_and_raised(cli, designed, log):
    strays = [changed(log[:2], buyer_id="nobody"), changed(log[:1], item_id="ghost")]
    found = designed.ingest([log[2:], *strays])
    assert (found.unknown, found.misdelivered, found.missing) == (1, 2, 0)
    assert (statuses(found)["unknown_rows"], statuses(found)["misdelivered_rows"]) == (
        "warning",
        "failed",
    )
    assert column(designed, "SELECT status FROM log_rows WHERE status <> 'used' ORDER BY 1") == [
        "misdelivered",
        "misdelivered",
        "unknown_item",
    ]
    assert column(designed, TOTAL) == pytest.approx([total(log[2:])])
    assert "No verdict" in cli("estimate", designed.path).stdout
    cli("estimate", designed.path, "--strict", code=1)


@pytest.mark.parametrize(
    ("name", "value"),
    [("propensity", 0.0), ("propensity", 1.01), ("utility", float("inf")), ("utility", None)],
)
def test_bad_values_are_refused(designed, log, name, value):
    with pytest.raises(BudgetlabError, match=f"row 1: {name}"):
        designed.ingest(
            changed(log, **{name: value}), run="elsewhere" if name == "propensity" else None
        )


def test_simulated_runs_are_marked_and_never_mix_with_logs(designed, log):
    designed.ingest(simulated=True)
    designed.estimate()
    assert column(designed, TOTAL) == pytest.approx([total(log)])
    for view in ("runs", "observations", "estimates"):
        assert column(designed, f"SELECT DISTINCT simulated FROM {view}") == [True]
    with pytest.raises(BudgetlabError, match="never mix"):
        designed.ingest(log)


def test_a_log_from_elsewhere_gives_the_same_ht_and_says_what_it_assumes(designed, log):
    weighted = served_log(designed, "utility, propensity")
    designed.ingest(weighted)
    ours = designed.estimate().estimates[1]
    ingested = designed.ingest(weighted, run="elsewhere")
    assert "taken to be complete" in ingested.warnings[0]
    analysis = designed.estimate()
    assert (analysis.run, analysis.estimates[1].effect) == ("elsewhere", pytest.approx(ours.effect))
    assert "independently" in analysis.warnings[0]
    spend = "SELECT sum(spend) FROM buyer_spend GROUP BY run"
    assert column(designed, spend)[0] == pytest.approx(column(designed, spend)[1])
    designed.assign(seed=1, throttle="skip", run="again")
    with pytest.raises(BudgetlabError, match="propensity is not that of the run"):
        designed.ingest(changed(log, propensity=0.01))


def test_a_log_that_lost_treated_rows_fails_and_the_whole_log_does_not(experiment):
    experiment.load(**generated_tables(items=12_000, buyers=10))
    experiment.design()
    experiment.assign(seed=1)
    log = served_log(
        experiment, "utility, propensity, treatment > control AND hash(item_id) % 5 = 0 AS lost"
    )
    short = log.filter(pa.compute.invert(log["lost"]))
    assert set(statuses(experiment.ingest(log, run="whole")).values()) == {"ok", "unchecked"}
    found = experiment.ingest(short, run="short")
    assert statuses(found)["sample_ratio"] == "failed"
    assert any("that treatment gives out" in warning for warning in found.warnings)
    assert experiment.estimate("short").verdict == "withheld"
    assert statuses(experiment.ingest(short, run="run-1"))["sample_ratio"] == "failed"


def test_overspend_weights_unreachable_and_predictions_are_checked(designed, log):
    every = designed.query(
        "SELECT item_id, buyer_id, 9 AS utility, if(item_id = 'item-400', 0.001, 0.9) AS "
        "propensity FROM candidates QUALIFY row_number() OVER (PARTITION BY item_id ORDER BY "
        "buyer_id) = 1"
    )
    found = statuses(designed.ingest(every.to_arrow(), run="elsewhere"))
    assert (found["overspend"], found["weights"]) == ("failed", "warning")
    found = statuses(designed.ingest(changed(log, utility=9.0, cost=50.0), run="run-1"))
    assert (found["overspend"], found["predictions"], found["unreachable"]) == (
        "warning",
        "warning",
        "ok",
    )

    tables = generated_tables(items=300, buyers=3)
    designed.load(
        **tables | {"buyers": tables["buyers"].set_column(1, "budget", [[0.0, 500, 500]])},
        replace=True,
    )
    assert "unreachable" in designed.design().warnings[0]
    designed.assign()
    assert statuses(designed.ingest(simulated=True))["unreachable"] == "failed"
