import csv

import pytest
from scipy.stats import binom

from budgetlab import BudgetlabError
from budgetlab.allocation.hashing import uniform
from markets import column, generated_tables, opening_example, table


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("random", [11 / 12, 5 / 12, 5 / 12, 5 / 12, 5 / 12, 11 / 12]),
        ("sequential", [1, 1 / 2, 1 / 2, 1 / 4, 1 / 2, 3 / 4]),
        ("skip", [1, 1 / 2, 1 / 2, 1 / 4, 1 / 2, 3 / 4]),
    ],
)
def test_the_opening_example(experiment, rule, expected):
    experiment.load(**opening_example())
    experiment.design("bernoulli")
    experiment.assign(throttle=rule)
    assert column(
        experiment, "SELECT propensity FROM propensities ORDER BY item_id, buyer_id"
    ) == pytest.approx(expected)


def test_any_server_can_repeat_the_draw_from_the_public_tables(designed, tmp_path):
    assigned = designed.assign(seed=7, out=tmp_path / "out.csv")
    drawn, totals = {}, {}
    for row in designed.query(
        "FROM design_matrix JOIN candidates USING (item_id, buyer_id) ORDER BY buyer_id"
    ):
        item = row["item_id"]
        totals[item] = totals.get(item, 0) + row["probability"]
        if totals[item] > uniform("default", 7, item):
            drawn.setdefault(item, row)
    left, expected = {row["buyer_id"]: row["budget"] for row in designed.query("FROM buyers")}, {}
    for item in sorted(drawn, key=lambda item: uniform("default", 7, f"{item}:order")):
        left[drawn[item]["buyer_id"]] -= drawn[item]["cost"]
        if left[drawn[item]["buyer_id"]] >= 0:
            expected[item] = drawn[item]["buyer_id"]
    with (tmp_path / "out.csv").open() as file:
        assert {row["item_id"]: row["buyer_id"] for row in csv.DictReader(file)} == expected
    assert (assigned.drawn, assigned.served) == (len(drawn), len(expected))
    assert assigned.throttled > 0
    assert column(designed, "SELECT sum(spend) FROM buyer_spend") == pytest.approx(
        [sum(drawn[item]["cost"] for item in expected)]
    )


def test_a_seed_is_chosen_and_stored_and_records_do_not_change(designed, tmp_path):
    first = designed.assign(out=tmp_path / "a.csv")
    assert column(designed, "SELECT seed FROM runs") == [first.seed]
    designed.assign(run=first.run, out=tmp_path / "b.csv")
    designed.assign(seed=first.seed, out=tmp_path / "c.csv")
    assert (
        (tmp_path / "a.csv").read_bytes()
        == (tmp_path / "b.csv").read_bytes()
        == (tmp_path / "c.csv").read_bytes()
    )
    with pytest.raises(BudgetlabError, match="cannot change"):
        designed.assign(run=first.run, seed=first.seed + 1, out=tmp_path / "a.csv")
    with pytest.raises(BudgetlabError, match="cannot change"):
        designed.design(rho=0.5)
    with pytest.raises(BudgetlabError, match="folder does not exist"):
        designed.assign(out=tmp_path / "absent" / "d.csv")
    with pytest.raises(BudgetlabError, match="is a database"):
        designed.assign(out=designed.path)
    assert column(designed, "SELECT run FROM runs ORDER BY 1") == ["run-1", "run-2"]


def test_the_assignment_file_keeps_ids_exact_and_csv_for_people_disarms_them(
    cli, experiment, tmp_path
):
    ids = ["=1+1", "-7", " padded ", 'a,"b"\nc', "007"]
    rows = [(item, "@buyer", 1, 1, 1) for item in ids]
    experiment.load(
        table("buyer_id budget", ("@buyer", 9)),
        table("item_id buyer_id cost control treatment", *rows),
    )
    experiment.design()
    experiment.assign(out=tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        assert [*csv.reader(file)][1:] == [[item, "@buyer"] for item in ids]
    shown = cli(
        "query",
        experiment.path,
        'SELECT item_id AS "=h", -1 AS n FROM items ORDER BY arrival LIMIT 2',
        "--format",
        "csv",
    )
    assert shown.stdout == "'=h,n\n'=1+1,-1\n'-7,-1\n"
    experiment.export(tmp_path / "tables", format="csv", tables="buyers")
    assert "'@buyer" in (tmp_path / "tables" / "buyers.csv").read_text()


@pytest.mark.parametrize("solver", ["dual", "cvxpy"])
def test_caps_hold_in_the_design_and_in_every_draw(experiment, solver):
    tables = generated_tables(items=120, buyers=3, budget_rate=5)
    experiment.load(
        tables["buyers"].append_column("max_items", [[10, 0, None]]), tables["candidates"]
    )
    design = experiment.design(solver=solver)
    assert column(experiment, "SELECT expected_items FROM buyer_prices ORDER BY buyer_id")[
        :2
    ] == pytest.approx([10, 0], abs=1e-3)
    assert (design.binding_budgets, design.buyers_at_risk) == (1, 1)
    assert (
        design.unreachable_candidates
        == column(experiment, "SELECT count(*) FROM candidates WHERE buyer_id = 'buyer-2'")[0]
    )
    for seed in range(4):
        experiment.assign(seed=seed)
    assert column(
        experiment, "SELECT max(served) FROM buyer_spend GROUP BY buyer_id ORDER BY buyer_id"
    )[:2] == [10, 0]


def test_a_plan_agrees_with_sql_and_with_simulation(designed):
    plan, simulated = designed.plan(effect=20), designed.simulate(trials=3000).simulations[0]
    designed.assign()
    variance = (
        "SELECT sum((treatment - control) ** 2 * (sd ** 2 + (mean / 4) ** 2) / propensity) FROM "
        "candidates JOIN propensities USING (item_id, buyer_id)"
    )
    traffic = (
        "SELECT var_pop(g) * count(*) FROM (SELECT sum((treatment - control) * mean) AS g FROM "
        "candidates GROUP BY item_id)"
    )
    assert plan.traffic_std_error**2 == pytest.approx(column(designed, traffic)[0])
    assert plan.std_error**2 == pytest.approx(
        column(designed, variance)[0] + plan.traffic_std_error**2 + plan.throttling_std_error**2
    )
    assert plan.expected_spend == pytest.approx(simulated.spend, rel=0.003)
    assert plan.throttled_share == pytest.approx(simulated.throttled_share, rel=0.1)
    assert plan.items_needed == pytest.approx(400 * (plan.detectable_effect / 20) ** 2, abs=1)
    assert column(designed, "SELECT bias FROM simulations WHERE estimator = 'assisted'") == [
        simulated.bias
    ]


def test_without_predictions_or_outcomes_it_says_what_is_lacking(experiment):
    experiment.load(**opening_example(budget=3))
    design = experiment.design()
    assert design.predicted_std_error is None
    assert "Throttling cannot occur" in str(design)
    with pytest.raises(BudgetlabError, match="no scale"):
        experiment.plan()
    with pytest.raises(BudgetlabError, match="no utilities"):
        experiment.simulate()

    tables = generated_tables(items=50, buyers=2)
    experiment.load(tables["buyers"], tables["candidates"], replace=True)
    experiment.design()
    assert "drew its utilities from mean and sd" in experiment.simulate(trials=50).warnings[0]


@pytest.mark.parametrize(("budget", "starved"), [(10, 62), (100, 0)])
def test_a_run_that_can_get_no_verdict_is_known_before_it_is_served(experiment, budget, starved):
    # Item n is kept if under 10 of the n − 1 before it were drawn, which for n > 38 is under 0.1%.
    assert binom.cdf(9, 38, 0.5) < 0.001 < binom.cdf(9, 37, 0.5)
    rows = [(n, *each, 1, 1, 0.5) for n in range(100) for each in (("a", 0, 1), ("b", 1, 0))]
    experiment.load(
        buyers=table("buyer_id budget", ("a", budget), ("b", 100)),
        candidates=table("item_id buyer_id control treatment cost mean sd", *rows),
    )
    experiment.design("bernoulli")
    plan, assigned = experiment.plan(throttle="skip"), experiment.assign(throttle="skip")
    assert column(experiment, "SELECT starved_candidates FROM plans") == [starved]
    assert plan.std_error < 100
    assert len(plan.warnings) == len(assigned.warnings) == bool(starved)
    assert not starved or "no verdict: 31.0%" in assigned.warnings[0]
