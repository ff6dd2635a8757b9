"""What only the market, or another file, shows to be wrong with a file."""

import pytest

from budgetlab import BudgetlabError, Experiment
from markets import column, table

HEAD = "item_id buyer_id cost control treatment"


def market(path, buyers, bidder="a"):
    (listed := path.with_suffix(".csv")).write_text("buyer_id,budget\n" + buyers, encoding="utf-8")
    experiment = Experiment(path)
    loaded = experiment.load(listed, table(HEAD, *((f"i{k}", bidder, 1, 1, 0.5) for k in range(4))))
    return experiment, loaded


@pytest.fixture
def run(tmp_path):
    experiment, _ = market(tmp_path / "m.duckdb", "Acme,$100\n", "Acme")
    experiment.design("bernoulli")
    experiment.assign(seed=1)
    return experiment


@pytest.mark.parametrize("name", ["Total Wine", "NA"])
def test_a_buyer_with_candidates_is_no_total(tmp_path, name):
    buyers = f"a,10\nb,20\n{name},30\n"
    assert market(tmp_path / "idle.duckdb", buyers)[1].budget == 30
    experiment, loaded = market(tmp_path / "bids.duckdb", buyers + "Total,60\n", name)
    assert {*column(experiment, "SELECT buyer_id FROM buyers")} == {"a", "b", name}
    assert loaded.budget == 60


def test_a_log_is_held_to_the_currency_of_the_budgets(run):
    with pytest.raises(BudgetlabError, match=r'"budget" in .* is in \$, but "cost" .* is in ¥'):
        run.ingest(table("item_id buyer_id cost", ("i0", "Acme", "¥150")))
    found = run.ingest(table("item_id buyer_id revenue_micros", ("i0", "Acme", 5)))
    assert any('"revenue_micros"' in note and '"budget"' in note for note in found.warnings)


def test_two_currencies_are_added_only_at_an_exchange_rate(run):
    run.ingest(table("item_id buyer_id revenue", *((f"i{k}", "Acme", "$5") for k in range(4))))
    run.ingest(table("item_id refunds", ("i1", "¥300")), events=True)
    for utility in ("revenue - refunds", "refunds + cost"):
        with pytest.raises(BudgetlabError, match=r"(?s)is in ¥.*exchange rate"):
            run.estimate(utility=utility)
    assert run.estimate(utility="revenue - 0.0067 * refunds - cost").metric == "utility"


def test_an_unknown_buyer_in_a_log_names_its_near_match(run):
    found = run.ingest(table("item_id buyer_id", ("i0", "ACME")))
    assert found.warnings[-1].endswith('"ACME" is not in the market. Did you mean "Acme"?')


def test_files_that_come_again_say_what_became_of_them(run, tmp_path):
    first, copy, other = (tmp_path / f"{name}.csv" for name in ("first", "copy", "other"))
    for path in (first, copy):
        path.write_text("item_id,refunds\ni0,12.\n")
    other.write_text("item_id,Amount\ni1,3\n")
    run.ingest(first, events=True)
    found = run.ingest([copy, other], events=True, columns={"refunds": "Amont"})
    assert f"(as {first}) was ingested already" in found.warnings[0]
    assert "refunds=Amont matches nothing" in found.warnings[1]
    first.write_text("item_id,refunds\ni0,12.75\n")
    (note,) = run.ingest(first, events=True).warnings
    run.drop(file=note.split()[-1].strip("`."))
    assert column(run, "SELECT sum(metrics['refunds']) FROM log_rows") == [12.75]
