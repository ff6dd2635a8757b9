import json
from pathlib import Path

import pyarrow as pa
import pytest

from budgetlab import Experiment
from budgetlab.policies.rules import Auction
from budgetlab.simulation.auctions import DAY, AuctionRecipe, generate_bids
from markets import column

BUYERS, DAYS = 8, 14


def test_a_fortnight_of_paced_auctions_with_kills_keeps_every_budget_and_covers_the_effect(cli):
    bids = generate_bids(AuctionRecipe(200 * DAYS, BUYERS, DAYS), 0)
    budget = bids.traffic.budget
    budget[:5, 0], budget[8:, 1] = 0, 2 * budget[8:, 1]  # One buyer joins, and one spends more.
    market = bids.market(
        Auction(bids.bid, "second", pacing="adaptive"),
        Auction(bids.bid, "second", weight=bids.quality, pacing="adaptive"),
    )
    prices = {"control_cost": market.prices.control, "treatment_cost": market.prices.treatment}
    columns = {name: getattr(market, name) for name in ("control", "treatment", "mean")} | prices
    days, utility = [], {}
    for day, budgets in enumerate(budget.tolist()):
        limits = {f"b{j}": amount for j, amount in enumerate(budgets) if amount}
        days.append([{"period": f"day {day + 1}", "budgets": limits}])
    for item, day in enumerate(bids.arrival // DAY):
        candidates = []
        for e in range(*market.item_start[item : item + 2]):
            if market.control[e] + market.treatment[e]:
                buyer = f"b{market.buyer[e] % BUYERS}"
                candidates.append({"buyer_id": buyer} | {k: v[e] for k, v in columns.items()})
                utility[str(item), buyer] = bids.utility[e]
        days[day].append({"item_id": str(item), "candidates": candidates})

    def send(lines):
        sent = "\n".join(map(json.dumps, lines))
        out = cli(
            "stream", "log", "--buyers", "b.csv", "--expected-items", 200, "--seed", 1, stdin=sent
        )
        return [*map(json.loads, out.stdout.splitlines())]

    Path("b.csv").write_text("buyer_id,budget\nb1,1\n")
    served = []
    for day, lines in enumerate(days):
        before = send(lines[: 15 * day])
        with Path("log").open("a") as log:
            log.write('{"period":"cut sh')
        answers = send(lines)
        assert answers[: len(before)] == before
        served += [answer for answer in answers if answer.get("buyer_id")]
        for buyer, limit in lines[0]["budgets"].items():
            assert sum(a["cost"] for a in answers if a.get("buyer_id") == buyer) <= limit * (
                1 + 1e-9
            )
    cli("stream", "log", "--finish")

    live = Experiment("live.duckdb")
    assert live.load(decisions="log").periods == DAYS
    assert column(live, "SELECT served FROM runs") == [len(served)]
    pairs = [(answer["item_id"], answer["buyer_id"]) for answer in served]
    live.ingest(
        pa.Table.from_pylist(
            [{"item_id": i, "buyer_id": b, "utility": utility[i, b]} for i, b in pairs]
        )
    )
    found = live.estimate(metrics=["utility"], so_far=True)
    assert 0 < found.headline.ci_low < market.difference @ bids.utility < found.headline.ci_high
    revenue = market.treatment @ market.prices.treatment - market.control @ market.prices.control
    assert live.estimate(metrics=["cost"]).headline.effect == pytest.approx(revenue)
