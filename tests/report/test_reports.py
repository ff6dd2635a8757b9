"""Reports in a real browser, and the public markets from end to end."""

import html
import re
import shutil

import pyarrow as pa
import pyarrow.csv
import pytest
from playwright.sync_api import sync_playwright

import budgetlab
from markets import column, generated_tables, served_log, statuses

MARKUP = '<img src=x onerror="document.title=1">&amp;</td>$x_1$'
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture
def browse(needs):
    """Check a page at a phone's width and in print, and return its text."""
    program = needs(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=QUIET) as browser,
    ):

        def check(path):
            page, problems, requests = (
                browser.new_page(viewport={"width": 375, "height": 700}),
                [],
                [],
            )
            page.on("console", lambda message: problems.append(message.text))
            page.on("pageerror", problems.append)
            page.on("request", lambda request: requests.append(request.url))
            page.goto(path.as_uri())
            assert (problems, requests) == ([], [path.as_uri()])
            page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
            for media, width in (("print", 700), ("screen", 375)):
                page.emulate_media(media=media)
                page.set_viewport_size({"width": width, "height": 700})
                assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.locator("script, img, svg:not([aria-label])").count() == 0
            assert path.stat().st_size < 2_000_000
            text = page.inner_text("body")
            assert not re.search(r"\b(nan|None|inf)\b", text)
            return text

        yield check


def test_markup_shows_as_text_and_the_sql_shown_gives_rows(browse, tmp_path):
    experiment, names = (
        budgetlab.Experiment(tmp_path / "db", MARKUP + "'"),
        [MARKUP, "w" * 300, "c"],
    )
    tables = generated_tables(items=900, buyers=3)
    for name, rows in tables.items():
        ids = pa.array(names).take(
            pa.compute.index_in(rows["buyer_id"], pa.array([f"buyer-{k}" for k in "123"]))
        )
        tables[name] = rows.set_column(rows.column_names.index("buyer_id"), "buyer_id", ids)
    experiment.load(**tables)
    experiment.design(name=MARKUP)
    experiment.simulate(trials=20)
    plan = browse(experiment.report(tmp_path / "plan.html").paths[0])
    assert all(
        words in plan
        for words in ("is planned", "Smallest detectable effect", "budgets bind", MARKUP)
    )

    experiment.assign(throttle="skip", seed=1)
    experiment.ingest(served_log(experiment, "utility, cost AS paid"))
    experiment.estimate(by="buyer_id", ratios={MARKUP: "utility/paid"})
    (path,) = experiment.report(tmp_path / "report.html").paths
    text = browse(path)
    assert text.count(MARKUP) > 6
    assert text.index("Ship the treatment") < text.index("Health checks") < text.index("Estimators")
    queries = re.findall(r"<pre>(.*?)</pre>", path.read_text(), re.DOTALL)
    assert len(queries) == 10
    assert all(len(experiment.query(html.unescape(query))) for query in queries)


def test_a_failed_check_leads_the_page_and_withholds_the_verdict(browse, designed, tmp_path):
    designed.assign(seed=1)
    designed.ingest(served_log(designed)[50:])
    text = browse(designed.report(tmp_path / "report.html").paths[0])
    assert "No verdict: a health check failed" in text[:200]
    assert "No log row for 50 served items" in text[:400]


def test_six_thousand_buyers(browse, experiment, tmp_path):
    experiment.load(**generated_tables(items=14_000, buyers=6000))
    experiment.design()
    experiment.assign(seed=1)
    experiment.ingest(simulated=True)
    experiment.estimate(by="buyer_id")
    assert "0 of 6,000 buyers went over budget" in browse(
        experiment.report(tmp_path / "report.html").paths[0]
    )


def test_the_study_page(browse, tmp_path):
    assert "It is not that data" in browse(
        budgetlab.reproduce(tmp_path, instances=1, trials=20).paths[0]
    )


def inputs(folder):
    return {
        path.name.split(".")[0]: path for path in folder.glob("*.csv*") if path.name != "log.csv.gz"
    }


@pytest.mark.parametrize(
    ("name", "optimal", "paper", "effect"),
    [
        ("ipinyou", 221.4407, 262.1356, 23),
        ("adx", 7.011309e10, 4.238178e11, 4471820.62),
        ("adwords", 1547.193, 38593.09, 939.6),
    ],
)
def test_public_markets_from_end_to_end(
    shared, browse, experiment, tmp_path, name, optimal, paper, effect
):
    experiment.load(**inputs(shared / name))
    assert experiment.design("paper").objective == pytest.approx(paper, rel=1e-5)
    assert experiment.design().objective == pytest.approx(optimal, rel=1e-5)
    experiment.assign(seed=1)
    pyarrow.csv.write_csv(served_log(experiment), tmp_path / "log.csv")
    assert "failed" not in statuses(experiment.ingest(tmp_path / "log.csv")).values()
    found = experiment.estimate().headline
    assert found.effect == pytest.approx(effect, abs=3 * found.std_error + 1e-6)
    assert column(
        experiment, "SELECT count(*) FROM buyer_spend WHERE spend > budget * (1 + 1e-9)"
    ) == [0]
    assert "Did anyone overspend?\n✓ No" in browse(
        experiment.report(tmp_path / "report.html").paths[0]
    )


def test_open_bandit_gives_the_published_value(shared, browse, experiment, tmp_path):
    experiment.load(**inputs(shared / "open-bandit"))
    assert (
        "failed" not in statuses(experiment.ingest(shared / "open-bandit" / "log.csv.gz")).values()
    )
    ht = experiment.estimate(by="position").estimates[1]
    assert (ht.control_total, ht.treatment_total) == pytest.approx((38, 45.5288), abs=1e-4)
    assert "Made elsewhere" in browse(experiment.report(tmp_path / "report.html").paths[0])


def test_a_ramp_of_auctions_over_days(browse, experiment, tmp_path):
    budgetlab.generate(tmp_path / "market", items=1500, buyers=5, days=3)
    rules = {"score": "bid", "price": "second", "pacing": "adaptive"}
    policies = {
        f"{p}_{part}": rule for p in ("control", "treatment") for part, rule in rules.items()
    }
    policies["treatment_reserve"] = "0.5"
    experiment.load(**inputs(tmp_path / "market"), **policies, budget_period="day")
    experiment.design(exposure=0.3)
    experiment.compare(trials=10)
    plan = browse(experiment.report(tmp_path / "plan.html").paths[0])
    assert "charging the lower of two prices gives up" in plan

    experiment.assign(seed=0)
    experiment.ingest(simulated=True)
    rule = "cost / utility <= -50%"
    experiment.estimate(guardrails=rule, caps={"utility": "99%"}, by="day", so_far=True)
    text = browse(experiment.report(tmp_path / "report.html").paths[0])
    order = [
        "Reject the treatment",
        "safe to stop now",
        f"failed {rule}",
        "with utility capped",
        "limit -50%",
        "What was not checked",
        "The effect so far",
        "utility by day: of 3 days",
        "of revenue",
        "Each buyer's budget in each period",
        "budget-split",
        "reserve 0.5, price second, pacing adaptive",
    ]
    assert sorted(order, key=text.index) == order
