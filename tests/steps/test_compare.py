import numpy as np
import pytest

from budgetlab import BudgetlabError
from budgetlab.policies.ordinary import shared_budget
from budgetlab.policies.rules import Auction
from budgetlab.simulation.auctions import AuctionRecipe, generate_bids
from budgetlab.steps.generate import auction_tables
from markets import column, opening_example


def rules(control, treatment):
    named = (("control", control), ("treatment", treatment))
    return {f"{policy}_{part}": text for policy, rule in named for part, text in rule.items()}


def by_name(comparison):
    return {(row.metric, row.test): row for row in comparison.comparisons}


SECOND = {"score": "bid", "price": "second"}
PACED = SECOND | {"pacing": "adaptive"}


def test_the_usual_test_gets_the_generated_gain_wrong_and_ours_finds_it(cli, experiment):
    written = cli("generate", "bids", "--items", 6000, "--buyers", 12, "--days", 3)
    command = written.output.partition("Next: budgetlab load market.duckdb")[2].split()
    cli("load", experiment.path, *command)
    experiment.design()
    found = by_name(experiment.compare(trials=60))
    for metric in ("cost", "utility"):
        assert found[metric, "optimal"].true_effect > 0
        assert found[metric, "shared-budget"].wrong_sign
        assert found[metric, "optimal"].rmse < found[metric, "budget-split"].rmse / 2

    # The stored market gives the trials that its arrays give.
    log = generate_bids(AuctionRecipe(6000, 12, 3), 0)
    arms = Auction(log.bid, "second"), Auction(log.bid, "second", pacing="adaptive")
    coins = (np.random.default_rng([0, number]).random(6000) < 0.5 for number in range(60))
    trials = [shared_budget(log.traffic, *arms, treated) for treated in coins]
    usual = found["cost", "shared-budget"]
    mean = np.mean([trial.estimate(trial.sales.price) for trial in trials])
    assert usual.true_effect + usual.bias == pytest.approx(mean)

    experiment.design("bernoulli")
    assert "wrong sign" in cli("compare", experiment.path, "--trials", 5).output
    stored = "SELECT test || trials FROM comparisons WHERE metric = 'cost' ORDER BY 1"
    assert column(experiment, stored) == [
        "bernoulli5",
        "budget-split5",
        "optimal60",
        "shared-budget5",
    ]


def test_utility_is_compared_only_as_far_as_it_is_known(experiment):
    tables = auction_tables(generate_bids(AuctionRecipe(400, 4, 1), 0))
    plain = rules({"score": "cost"}, {"score": "cost * quality", "pacing": "msvv"})
    bids = tables["candidates"].rename_columns({"bid": "cost"})
    experiment.load(tables["buyers"], bids, **plain)
    served = experiment.query(
        "SELECT item_id, buyer_id, mean AS utility FROM candidates WHERE control + treatment > 0"
    ).to_arrow()
    blind = bids.drop_columns(["mean", "sd"])
    for candidates, outcomes, warning, metrics in (
        (bids, None, "drew its utilities", 2),
        (bids, served, "Their mean stands in", 2),
        (blind, served, "utility is left out", 1),
        (blind, None, "To compare utility too", 1),
    ):
        experiment.load(tables["buyers"], candidates, outcomes=outcomes, **plain, replace=True)
        experiment.design()
        found = experiment.compare(trials=4)
        assert warning in found.warnings[0]
        assert [row.rmse >= 0 for row in found.comparisons] == [True] * 3 * metrics
        sums = ", ".join(f"sum((treatment - control) * {x})" for x in ("cost", "mean")[:metrics])
        (true,) = column(experiment, f"SELECT [{sums}] FROM candidates")
        assert [row.true_effect for row in found.comparisons] == pytest.approx(np.repeat(true, 3))


def test_policies_that_are_not_rules_are_told_what_is_needed(experiment):
    experiment.load(**opening_example())
    with pytest.raises(
        BudgetlabError, match=r"(?s)control and treatment only as shares.*--control-score"
    ):
        experiment.compare()


@pytest.fixture
def auctions(shared):
    if not (shared.parent / "auctions").is_dir():
        pytest.skip("there is no folder of auctions beside BUDGETLAB_MARKETS")

    def files(market):
        names = {"buyers": "buyers.csv", "candidates": "bids.csv.gz"}
        names |= {"items": "items.csv.gz", "outcomes": "outcomes.csv.gz"}
        paths = {role: shared.parent / "auctions" / market / name for role, name in names.items()}
        found = {role: path for role, path in paths.items() if path.exists()}
        return found | ({"budget_period": "day"} if "items" in found else {})

    return files


def bidding(scale):
    score = f"least(floor(pctr * {scale} / 1386), 300)"
    return {"score": score, "price": "second", "reserve": "market_price"}


FIRST, MSVV = {"score": "bid", "price": "first"}, {"score": "bid", "price": "bid", "pacing": "msvv"}
RAISED = PACED | {"score": "1.2 * bid * quality"}


@pytest.mark.parametrize(
    ("market", "control", "treatment", "totals"),
    [
        ("keywords", FIRST, MSVV, [23_341, 1_673_460, 23_945, 1_767_140]),
        ("keywords", SECOND, PACED, [23_930, 1_460_820, 23_945, 1_487_251.62]),
        ("keywords", SECOND, SECOND | {"reserve": "70"}, [23_930, 1_460_820, 18_954, 1_407_910]),
        ("exchange", bidding(19689072), bidding(3124370), [14_752, 307_751, 32_208, 203_610]),
        ("daily", RAISED, PACED | {"weight": "quality"}, [18_000, 18_410.59, 18_000, 16_409.38]),
    ],
)
def test_replays_give_the_known_totals(experiment, auctions, market, control, treatment, totals):
    experiment.load(**auctions(market), **rules(control, treatment))
    sums = "sum(control), sum(control_cost), sum(treatment), sum(treatment_cost)"
    found = column(experiment, f"SELECT [{sums}] FROM candidates")[0]
    assert found == pytest.approx(totals, abs=0.005)


def test_on_daily_our_error_is_under_a_tenth_of_budget_splits(experiment, auctions):
    experiment.load(**auctions("daily"), **rules(PACED, RAISED))
    experiment.design()
    found = by_name(experiment.compare(trials=150))
    assert found["cost", "optimal"].true_effect == pytest.approx(1708.62, abs=0.005)
    assert found["utility", "optimal"].true_effect == pytest.approx(318.41, abs=0.005)
    known = {
        ("cost", "shared-budget"): (1842, 108),
        ("cost", "budget-split"): (-11, 162),
        ("utility", "shared-budget"): (861, 836),
        ("utility", "budget-split"): (-281, 794),
        ("utility", "optimal"): (-4, 139),
    }
    for name, (bias, sd) in known.items():
        assert found[name].bias == pytest.approx(bias, abs=3.5 * found[name].bias_error)
        assert found[name].sd == pytest.approx(sd, rel=0.2)
    assert found["utility", "optimal"].rmse ** 2 < found["utility", "budget-split"].rmse ** 2 / 10
