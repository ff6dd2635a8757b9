import numpy as np
import pytest

from budgetlab import BudgetlabError, Experiment
from markets import column, generated_tables, opening_example, table

BIDS = table(
    "item_id buyer_id cost Bid ctr",
    ("i1", "b", 2, 2, 0.9), ("i1", "a", 2, 2, 0.1),
    ("i2", "a", 2, 5, 0.5), ("i2", "b", 2, 1, 0.5),
    ("i3", "a", 1, 0, 0.5), ("i4", "b", 1, 1, 0.5),
)  # fmt: skip
BIDDERS = table("buyer_id budget max_items", ("a", 3, None), ("b", 9, 1))


def test_scores_are_replayed_in_arrival_order_within_budgets_and_caps(experiment):
    experiment.load(BIDDERS, BIDS, control_score="bid", treatment_score="Bid * ctr")
    chosen = "SELECT item_id || buyer_id FROM candidates WHERE {} = 1 ORDER BY 1"
    assert column(experiment, chosen.format("control")) == ["i1a", "i2b"]
    assert column(experiment, chosen.format("treatment")) == ["i1b", "i2a"]

    items = table("item_id arrival", ("i1", 3), ("i2", 2), ("i3", 2), ("i4", 1))
    experiment.load(
        BIDDERS, BIDS, items=items, control_score="bid", treatment_score="0", replace=True
    )
    assert column(experiment, chosen.format("control")) == ["i2a", "i4b"]


@pytest.mark.parametrize(
    "score",
    [
        "(SELECT length(content) FROM read_text('{file}'))",
        "1) AS DOUBLE) FROM candidates; COPY candidates TO '{file}'; SELECT ((1",
        "absent * 2",
        "bid / 0",
        "nullif(bid, 2)",
        "unnest([1, 2])",
        "sum(bid)",
        "buyer_id",
    ],
)
def test_a_bad_score_is_refused_and_reaches_no_file(experiment, tmp_path, score):
    (file := tmp_path / "private.txt").write_text("mine")
    with pytest.raises(BudgetlabError, match="control score"):
        experiment.load(BIDDERS, BIDS, control_score=score.format(file=file), treatment_score="bid")
    assert file.read_text() == "mine"


def test_an_overspending_policy_is_warned_of_and_the_design_still_fits(experiment):
    loaded = experiment.load(**generated_tables(items=60, buyers=2, budget_rate=0.1))
    assert [warning.split(":")[0] for warning in loaded.warnings] == [
        "control overspends 2 buyers",
        "treatment overspends 2 buyers",
    ]
    assert "scaled down" in experiment.design().warnings[-1]
    assert column(
        experiment, "SELECT max(expected_spend / budget) <= 1 + 1e-9 FROM buyer_prices"
    ) == [True]


def test_items_arrive_by_first_row_or_by_arrival_and_then_id(experiment):
    buyers = table("buyer_id budget", ("a", 9), ("b", 9))
    rows = [("z", "a"), ("é", "a"), ("z", "b"), ("B", "a")]
    candidates = table(
        "item_id buyer_id cost control treatment", *[(*row, 1, 0.5, 0.25) for row in rows]
    )
    order = "SELECT item_id FROM _store.items ORDER BY item_key"
    experiment.load(buyers, candidates)
    assert column(experiment, order) == ["z", "é", "B"]
    experiment.load(
        buyers,
        candidates,
        items=table("item_id arrival", ("é", 5), ("z", 5), ("B", 5), ("idle", 1)),
        replace=True,
    )
    assert column(experiment, order) == ["idle", "B", "z", "é"]


def test_row_order_changes_neither_the_design_nor_the_draw(experiment):
    tables, rng = (
        generated_tables(items=200, buyers=8, predictable=1, spread=1),
        np.random.default_rng(0),
    )
    found = []
    for given in (
        tables,
        {name: rows.take(rng.permutation(len(rows))) for name, rows in tables.items()},
    ):
        experiment.load(**given, replace=True)
        experiment.design()
        experiment.assign(seed=1)
        design = column(
            experiment, "SELECT probability FROM design_matrix ORDER BY item_id, buyer_id"
        )
        found.append(
            (
                design,
                column(
                    experiment,
                    "SELECT (item_id, buyer_id, throttled)::TEXT FROM assignments ORDER BY 1",
                ),
            )
        )
    assert found[0][0] == pytest.approx(found[1][0], abs=1e-9)
    assert found[0][1] == found[1][1]


def test_experiments_share_a_file_and_replacing_one_leaves_the_others(designed):
    designed.assign()
    designed.ingest(simulated=True)
    designed.estimate()
    other = Experiment(designed.path, "o'ther\"; --")
    other.load(**opening_example())
    with pytest.raises(BudgetlabError, match="--replace"):
        designed.load(**opening_example())
    assert "1 design and 1 run" in designed.load(**opening_example(3), replace=True).warnings[-1]
    assert column(other, "SELECT budget FROM buyers ORDER BY 1") == [2, 2, 3, 3]
    assert len(other.query("FROM candidates", all_experiments=False)) == 6
    filled = [
        name
        for name in column(
            other, "SELECT table_name FROM duckdb_tables() WHERE schema_name = '_store' ORDER BY 1"
        )
        if len(other.query(f"FROM _store.{name}"))
    ]
    assert filled == ["buyers", "candidates", "experiments", "files", "items", "units"]
    markets = set(column(other, "SELECT market_key FROM _store.experiments"))
    for name in filled:  # A table's first column is its owner.
        assert set(column(other, f"SELECT #1 FROM _store.{name}")) == markets, name


def test_a_mistyped_renaming_is_refused(experiment):
    with pytest.raises(BudgetlabError, match="--column cost=Prize matches nothing"):
        experiment.load(**opening_example(), columns={"cost": "Prize"})
