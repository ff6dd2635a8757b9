"""A program written against the first release, b7c8744. It must keep working as it is.

Run with that release, in an empty folder, it wrote the files in b7c8744.tar.xz.
"""

import inspect
import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import budgetlab
from budgetlab.cli import main

SERVED = """
    SELECT item_id, buyer_id, utility, floor(utility) AS clicks, propensity
    FROM assignments JOIN outcomes USING (experiment, item_id, buyer_id)
    WHERE NOT throttled AND run = 'run-1' ORDER BY item_id
"""
VIEWS = "SELECT view_name FROM duckdb_views() WHERE NOT internal AND schema_name = 'main'"


def candidates(number):
    return [
        {"buyer_id": "acme", "cost": 0.2 + number % 3 / 10, "control": 1, "treatment": 0},
        {"buyer_id": "globex", "cost": 0.25, "control": 0, "treatment": 1},
    ]


def in_one_file():
    yield budgetlab.generate("market", items=300, buyers=4, predictable=0.5, consistency=0.2)
    ads = budgetlab.Experiment("ads.duckdb", name="ranker")
    yield ads.load("market/buyers.csv", "market/candidates.csv", outcomes="market/outcomes.csv")
    yield ads.design("bernoulli", treatment_share=0.4)
    yield ads.design("optimal", name="best", rho=0.3, floor=0.25)
    yield ads.plan("best", effect=50, power=0.9)
    yield ads.simulate(["best"], trials=50, seed=1)
    yield ads.assign("best", seed=7, throttle="skip", out="assignment.csv")
    log = ads.query(SERVED, all_experiments=False).to_arrow()
    pyarrow.csv.write_csv(log.drop_columns("propensity")[:100], "monday.csv")
    pyarrow.csv.write_csv(log.drop_columns("propensity")[100:], "tuesday.csv")
    yield ads.ingest("monday.csv")
    yield ads.estimate(so_far=True)
    yield ads.ingest("tuesday.csv")
    yield ads.estimate(by="buyer_id", ratios={"cpc": "cost / clicks"})
    yield ads.ingest(log, run="elsewhere")
    yield ads.estimate("elsewhere", utility="utility - cost", alpha=0.1)
    yield ads.report("report.html", run="run-1")

    scored = budgetlab.Experiment("ads.duckdb", "scored")
    bids = pyarrow.csv.read_csv("market/candidates.csv").select(["item_id", "buyer_id", "cost"])
    scores = {"control_score": "cost", "treatment_score": "1 / cost"}
    yield scored.load("market/buyers.csv", bids, outcomes="market/outcomes.csv", **scores)
    yield scored.design()
    yield scored.assign(seed=1)
    events = scored.query(SERVED, all_experiments=False).to_arrow().drop_columns("propensity")
    yield scored.ingest(events.filter(events["clicks"].to_numpy() > 0), missing="zero")
    yield scored.estimate(metrics="clicks")
    yield scored.status()
    yield scored.migrate()


def in_parts():
    Path("parts").mkdir()
    for name in ("candidates", "outcomes"):
        table = pyarrow.csv.read_csv(f"market/{name}.csv")
        early = np.array([item < "item-150" for item in table["item_id"].to_pylist()])
        for number, rows in enumerate((early, ~early)):
            pyarrow.csv.write_csv(table.filter(rows), f"parts/{name}-{number}.csv")
    large = budgetlab.Experiment("large.duckdb", "ranker")
    files = ("market/buyers.csv", "parts/candidates-*.csv")
    yield large.load(*files, outcomes="parts/outcomes-*.csv", parts=True)
    yield large.design(rho=0.3, floor=0.25)
    yield large.assign(seed=7, throttle="skip")
    yield large.ingest(["monday.csv", "tuesday.csv"])
    yield large.estimate()


def live():
    served, budgets = [], {"acme": 40, "globex": 30}
    with budgetlab.Allocator("decisions.jsonl", budgets, expected_items=200, seed=3) as allocator:
        for number in range(150):
            item, buyer, _, _, _ = allocator.decide(f"imp-{number}", candidates(number))
            if buyer is not None:
                served.append({"item_id": item, "buyer_id": buyer, "utility": number % 5})
        assert allocator.items == 150 and allocator.spend["acme"] <= 40
    experiment = budgetlab.Experiment("ads.duckdb", "live")
    yield experiment.load(decisions="decisions.jsonl")
    yield experiment.ingest(pa.Table.from_pylist(served))
    yield experiment.estimate(so_far=True)


def keys(value, prefix=""):
    if isinstance(value, list):
        return {key for member in value for key in keys(member, prefix)}
    members = value.items() if isinstance(value, dict) else ()
    return {key for k, v in members for key in (prefix + k, *keys(v, f"{prefix}{k}."))}


def names():
    """Every public function with its arguments, and every command with its flags."""
    for name in budgetlab.__all__:
        thing = getattr(budgetlab, name)
        for label, member in [("", thing), *inspect.getmembers(thing, inspect.isfunction)]:
            if not label.startswith("_") and name != "BudgetlabError":
                for place, p in enumerate(inspect.signature(member).parameters.values()):
                    position = place if p.kind == p.POSITIONAL_OR_KEYWORD else ""
                    yield f"{name}.{label} {p.name} {position} {p.default!r}"
    for name, command in main.commands.items():
        yield from (f"{name} {flag}" for option in command.params for flag in option.opts)


def interface():
    results = [*in_one_file(), *in_parts(), *live()]
    return {*names(), *(k for r in results for k in keys(r.to_dict(), f"{type(r).__name__}."))}


def views(path):
    experiment = budgetlab.Experiment(path)
    found = [row["view_name"] for row in experiment.query(VIEWS)]
    return {name: experiment.query(f"FROM {name}").to_dict() for name in found}


if __name__ == "__main__":
    Path("interface.json").write_text(json.dumps(sorted(interface())))
    Path("views.json").write_text(json.dumps({p: views(p) for p in ("ads.duckdb", "large.duckdb")}))
