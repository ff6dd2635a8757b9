"""An experiment file gives what the commands give, however it is saved or repeated."""

import json
import shlex
import shutil
from pathlib import Path

import pyarrow.csv
import pytest
from click.testing import CliRunner

import budgetlab
from budgetlab import BudgetlabError
from budgetlab.chains.run.calls import TABLES, parameters, read_script
from budgetlab.chains.run.document import read_document
from budgetlab.chains.run.history import History
from budgetlab.cli import main
from budgetlab.inputs.reading import formats
from budgetlab.store.catalog import Catalog
from markets import generated_tables, served_log

FILE = """\
database = "ads.duckdb"
experiment = "réserve"

[load]
buyers = "buyers.csv"
candidates = "candidates.csv"
outcomes = "outcomes.csv"

[design]
rho = 0.3

[assign]
seed = 7
out = "assignment.csv"

[[ingest]]
logs = "logs/served-*.csv"

[[ingest]]
logs = "logs/clicks-*.csv"
events = true
count = "clicks"

[estimate]
metric = ["utility"]
ratio = { cpc = "cost / clicks" }
guardrail = "clicks >= -50%"

[report]
out = "report.html"
"""
CLOCKS = {"created_at", "read_at", "solve_seconds"}
OWN_VIEWS = (
    "SELECT view_name FROM duckdb_views() WHERE NOT internal AND schema_name = 'main' "
    "AND view_name <> 'experiment_files'"
)


def views(path):
    experiment = budgetlab.Experiment(path)
    return {
        view["view_name"]: sorted(
            json.dumps(
                {
                    k: f"{v:.9g}" if isinstance(v, float) else v
                    for k, v in row.items()
                    if k not in CLOCKS
                }
            )
            for row in experiment.query(f"FROM {view['view_name']}").to_dict()
        )
        for view in experiment.query(OWN_VIEWS)
    }


def done(ran):
    return [step.command for step in ran.steps if step.result is not None]


def edit(old, new):
    text = Path("e.toml").read_text(encoding="utf-8")
    assert old in text
    Path("e.toml").write_text(text.replace(old, new), encoding="utf-8")


@pytest.fixture(scope="module")
def by_hand(tmp_path_factory):
    """The inputs, the logs that the draw leads to, and the database of the same commands."""
    folder = tmp_path_factory.mktemp("by-hand")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for name, table in generated_tables(items=400, buyers=5, predictable=0.5).items():
            pyarrow.csv.write_csv(table, f"{name}.csv")
        Path("e.toml").write_text(FILE, encoding="utf-8")
        Path("logs").mkdir()
        experiment = budgetlab.Experiment("hand.duckdb", "réserve")
        experiment.load("buyers.csv", "candidates.csv", outcomes="outcomes.csv")
        experiment.design(rho=0.3)
        experiment.assign(seed=7, out="hand.csv")
        log = served_log(experiment)
        pyarrow.csv.write_csv(log[:150], "logs/served-1.csv")
        pyarrow.csv.write_csv(log[150:], "logs/served-2.csv")
        clicks = log.filter(log["utility"].to_numpy() > 0.9).select(["item_id"])
        pyarrow.csv.write_csv(clicks, "logs/clicks-1.csv")
        experiment.ingest("logs/served-*.csv")
        experiment.ingest("logs/clicks-1.csv", events=True, count="clicks")
        experiment.estimate(
            metrics="utility", ratios={"cpc": "cost / clicks"}, guardrails="clicks >= -50%"
        )
    return folder


@pytest.fixture(scope="module")
def ran_once(by_hand, tmp_path_factory):
    folder = shutil.copytree(by_hand, tmp_path_factory.mktemp("ran") / "once")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        budgetlab.run("e.toml")
    return folder


@pytest.fixture
def fresh(by_hand, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(by_hand, tmp_path / "a [copy]"))


@pytest.fixture
def finished(ran_once, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ran_once, tmp_path / "a [copy]"))


def test_it_gives_the_views_of_the_commands_and_a_second_run_changes_nothing(finished, monkeypatch):
    assert views("ads.duckdb") == views("hand.duckdb")
    assert Path("assignment.csv").read_text() == Path("hand.csv").read_text()
    outputs = [Path(name).absolute() for name in ("ads.duckdb", "assignment.csv", "report.html")]
    before = [(path.read_bytes(), path.stat().st_mtime_ns) for path in outputs]
    monkeypatch.chdir("..")
    again = budgetlab.run("a [copy]/e.toml")
    assert (done(again), again.decision, again.warnings) == ([], "ship", ())
    assert [(path.read_bytes(), path.stat().st_mtime_ns) for path in outputs] == before


def test_it_waits_for_the_log_and_takes_in_what_comes(fresh):
    Path("logs").rename("later")
    first = budgetlab.run("e.toml")
    assert (done(first), first.decision) == (["load", "design", "assign"], None)
    assert "logs/served-*.csv" in first.waiting_for
    assert not Path("report.html").exists()

    Path("later").rename("logs")
    Path("logs/served-2.csv").rename("served-2.csv")
    partial = budgetlab.run("e.toml")
    assert (done(partial), partial.decision) == (["ingest", "ingest", "report"], "withheld")

    Path("served-2.csv").rename("logs/served-2.csv")
    Path("logs/clicks-1.csv").unlink()  # archived
    Path("candidates.csv").unlink()
    whole = budgetlab.run("e.toml")
    assert (done(whole), whole.decision) == (["ingest", "estimate", "report"], "ship")


def test_a_run_that_dies_after_each_commit_finishes_in_the_end(fresh, monkeypatch):
    commit, deaths = Catalog.commit, 0

    def commit_and_die(*arguments):
        commit(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(Catalog, "commit", commit_and_die)
    while deaths < 30:
        try:
            budgetlab.run("e.toml")
            break
        except KeyboardInterrupt:
            deaths += 1
            # What is derived would be repeated for ever, as its record never follows it.
            if budgetlab.Experiment("ads.duckdb").query("FROM verdicts").to_dict():
                monkeypatch.setattr(Catalog, "commit", commit)
    assert 10 < deaths < 30
    assert views("ads.duckdb") == views("hand.duckdb")
    assert Path("assignment.csv").read_text() == Path("hand.csv").read_text()
    assert Path("report.html").exists()


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("seed = 7", "seed = 8", r"seed was 7 and is now 8(.|\n)*new run"),
        ("seed = 7", 'seed = 7\nthrottle = "skip"', 'throttle was "random" and is now "skip"'),
        ("rho = 0.3", "", r"rho was 0.3 and is now 0.25(.|\n)*another name"),
        ("rho = 0.3", 'method = "bernoulli"', 'design was "optimal" and is now "bernoulli"'),
        ("[load]", '[load]\ndecimal = ","', r"decimal was not given(.|\n)*another experiment"),
        ('outcomes = "outcomes.csv"', "", "outcomes had 1 and now has 0 files"),
        ('count = "clicks"', 'count = "taps"', r"clicks-1.csv was ingested(.|\n)*drop"),
        ('served-*.csv"', 'served*"\ncolumn = { gain = "utility" }', "column was not given"),
        ('"candidates.csv"', '"nowhere.csv"', '"nowhere.csv", where there is no file'),
        ("logs/served-*.csv", "logs/*.csv", "line 20: logs/clicks-1.csv belongs to .* line 16"),
    ],
)
def test_a_change_after_the_draw_is_named_and_changes_nothing(finished, old, new, said):
    before = Path("ads.duckdb").read_bytes()
    edit(old, new)
    with pytest.raises(BudgetlabError, match=said):
        budgetlab.run("e.toml")
    assert Path("ads.duckdb").read_bytes() == before


def test_a_changed_market_is_refused_after_a_draw_and_loaded_again_before_one(finished):
    Path("buyers.csv").write_text(Path("buyers.csv").read_text() + "newcomer,5\n")
    with pytest.raises(BudgetlabError, match=r"buyers\.csv is not what was loaded"):
        budgetlab.run("e.toml")

    Path("e.toml").write_text(FILE[: FILE.index("[assign]")].replace("ads.", "new."), "utf-8")
    budgetlab.run("e.toml")
    Path("buyers.csv").write_text(Path("buyers.csv").read_text() + "another,5\n")
    again = budgetlab.run("e.toml")
    assert done(again) == ["load", "design"]
    assert "Loaded again" in again.warnings[-1]


def test_a_new_question_is_answered_and_each_version_of_the_file_is_kept(finished):
    edit("-50%", "900%")
    ran = budgetlab.run("e.toml")
    assert (done(ran), ran.decision) == (["estimate", "report"], "reject")
    assert "guardrails changed after the first look" in Path("report.html").read_text("utf-8")
    assert "guardrails changed after the first look" in str(budgetlab.run("e.toml"))
    kept = budgetlab.Experiment("ads.duckdb").query("FROM experiment_files ORDER BY number")
    assert [row["text"] for row in kept] == [FILE, FILE.replace("-50%", "900%")]


@pytest.fixture
def feeds_only(finished):
    edit(FILE[FILE.index("[estimate]") :], "")


def total(metric):
    rows = budgetlab.Experiment("ads.duckdb", "réserve").query("SELECT metrics FROM log_rows")
    return sum(dict(row["metrics"]).get(metric, 0) for row in rows)


def add_orders(content, name="orders-1.csv"):
    """A third feed, whose rows are all for one served item."""
    item = Path("assignment.csv").read_text().split()[1].split(",")[0]
    Path("logs", name).write_text(content.replace("@", item))
    if "orders" not in Path("e.toml").read_text(encoding="utf-8"):
        edit(
            'count = "clicks"',
            'count = "clicks"\n[[ingest]]\nlogs = "logs/orders-*"\nevents = true',
        )


@pytest.mark.parametrize("later_name", ["orders-1.csv", "orders-rotated.csv"])
def test_a_file_that_was_cut_short_is_replaced_once_it_has_grown(
    feeds_only, later_name, monkeypatch
):
    add_orders("")
    assert "logs/orders-*" in budgetlab.run("e.toml").waiting_for
    add_orders("item_id,revenue\n@,5\n@,12.")
    budgetlab.run("e.toml")
    assert total("revenue") == 17

    Path("logs/orders-1.csv").unlink()
    add_orders("item_id,revenue\n@,5\n@,12.75\n@,5\n", later_name)
    with monkeypatch.context() as elsewhere:
        elsewhere.chdir("logs")
        ran = budgetlab.run("../e.toml")
    assert (done(ran), total("revenue")) == (["ingest"], 22.75)
    assert done(budgetlab.run("e.toml")) == []


def test_a_grown_file_that_cannot_be_read_leaves_its_earlier_rows(feeds_only):
    whole = "event_id,item_id,revenue\na,@,5\nb,@,6\nc,@,7\n"
    add_orders(whole[: whole.index("c,")])
    budgetlab.run("e.toml")
    add_orders(whole[: whole.index(",@,7")])
    with pytest.raises(BudgetlabError, match="line 4"):
        budgetlab.run("e.toml")
    assert total("revenue") == 11
    add_orders(whole)
    assert "Added 3 rows, in place of 2" in str(budgetlab.run("e.toml"))
    assert total("revenue") == 18


def test_a_file_that_was_met_while_being_copied_again_counts_once(feeds_only):
    whole = "item_id,revenue\n@,512\n@,600\n"
    for content in (whole, whole[: whole.index("2")], whole):
        add_orders(content)
        budgetlab.run("e.toml")
    assert total("revenue") == 1112
    assert done(budgetlab.run("e.toml")) == []


def test_a_file_that_grows_while_it_is_read_loses_and_doubles_nothing(feeds_only, monkeypatch):
    add_orders("item_id,revenue\n@,1\n@,1\n")
    log, read = Path("logs/orders-1.csv"), formats.read_delimited

    def grow_and_read(*arguments):
        log.write_text(log.read_text() + log.read_text().split()[-1] + "\n")
        return read(*arguments)

    with monkeypatch.context() as busy:
        busy.setattr(formats, "read_delimited", grow_and_read)
        budgetlab.run("e.toml")
        budgetlab.run("e.toml")
    log = log.rename("logs/orders-rotated.csv")
    budgetlab.run("e.toml")
    assert total("revenue") == len(log.read_text().split()) - 1 > 3


def test_a_file_that_is_rotated_just_before_it_is_read_keeps_its_rows(feeds_only, monkeypatch):
    add_orders("item_id,revenue\n@,1\n@,2\n")
    budgetlab.run("e.toml")
    add_orders("item_id,revenue\n@,1\n@,2\n@,4\n")
    record = History.record_readings

    def record_and_rotate(history, readings):
        record(history, readings := [*readings])
        if any("orders" in each.path for each in readings):
            add_orders("item_id,revenue\n@,8\n")

    monkeypatch.setattr(History, "record_readings", record_and_rotate)
    budgetlab.run("e.toml")
    assert total("revenue") == 11


def test_a_rule_for_missing_rows_does_not_outlive_its_line_in_silence(fresh):
    Path("logs/served-2.csv").unlink()
    edit('served-*.csv"', 'served-*.csv"\nmissing = "zero"')
    assert budgetlab.run("e.toml").decision != "withheld"
    edit('missing = "zero"', "# missing")
    with pytest.raises(BudgetlabError, match=r"line 16: .* no row as 0"):
        budgetlab.run("e.toml")
    edit("# missing", 'missing = "refuse"')
    assert budgetlab.run("e.toml").decision == "withheld"


@pytest.mark.parametrize("table", ["assign", "export"])
def test_an_output_is_right_after_a_kill_just_before_its_step_was_recorded(
    finished, monkeypatch, table
):
    first, record = Path("assignment.csv").read_text(), History.record

    def die(history, call, state=None):
        if call.table == table and Path(call.options["out"]).exists():
            raise KeyboardInterrupt
        record(history, call, state)

    edit('[report]\nout = "report.html"', '[export]\nout = "snapshot.duckdb"')
    budgetlab.Experiment("ads.duckdb", "réserve").drop(run="run-1")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(History, "record", die)
        budgetlab.run("e.toml")
    if table == "assign":  # The kill came after the commit, and before the new file had its name.
        Path("assignment.csv").write_text("the dropped run's")
    assert budgetlab.run("e.toml").decision == "ship"
    assert Path("assignment.csv").read_text() == first


def test_a_file_that_grows_does_not_move_the_verdict_to_another_metric(fresh):
    edit('metric = ["utility"]', "")
    edit(FILE[FILE.index("[report]") :], "")
    Path("logs/served-2.csv").rename("rest.csv")
    budgetlab.run("e.toml")
    with Path("logs/served-1.csv").open("a") as log:
        log.write(Path("rest.csv").read_text().partition("\n")[2])
    with pytest.raises(BudgetlabError, match='from "utility" to "clicks"'):
        budgetlab.run("e.toml")
    edit("[estimate]", '[estimate]\nmetric = "utility"')
    assert budgetlab.run("e.toml").decision == "ship"


def test_a_file_that_is_written_anew_keeps_its_old_rows_and_says_how_to_drop_them(feeds_only):
    add_orders("item_id,revenue\n@,900\n")
    budgetlab.run("e.toml")
    add_orders("item_id,revenue\n@,9\n")
    (warning,) = budgetlab.run(Path("e.toml").absolute()).warnings
    assert total("revenue") == 909
    words = shlex.split(warning.partition("budgetlab ")[2])
    assert CliRunner().invoke(main, [*words, "--yes"]).exit_code == 0
    assert (done(budgetlab.run("e.toml")), total("revenue")) == ([], 9)


def test_each_pattern_must_bring_a_file_that_the_run_still_has(finished):
    edit('"logs/clicks-*.csv"', '["logs/clicks-*.csv", "logs/taps-*.csv"]')
    assert budgetlab.run("e.toml").waiting_for.endswith("for logs/taps-*.csv")
    edit(', "logs/taps-*.csv"', "")
    budgetlab.Experiment("ads.duckdb", "réserve").drop(file="clicks-1.csv")
    Path("logs/clicks-1.csv").unlink()
    assert budgetlab.run("e.toml").waiting_for.endswith("for logs/clicks-*.csv")


def test_a_pattern_that_cannot_be_read_is_not_taken_for_an_archived_one(finished):
    shutil.copy("hand.duckdb", "logs/clicks-2.csv")
    with pytest.raises(BudgetlabError, match=r"clicks-2\.csv"):
        budgetlab.run("e.toml")


def test_a_feed_that_is_taken_out_of_the_file_is_said_to_count_still(feeds_only):
    edit('[[ingest]]\nlogs = "logs/clicks-*.csv"\nevents = true\ncount = "clicks"', "")
    (warning,) = budgetlab.run("e.toml").warnings
    assert "still count" in warning and "logs/clicks-1.csv" in warning


def test_a_second_draw_is_announced_and_does_not_get_the_log_of_the_first(finished):
    edit("seed = 7", 'seed = 8\nrun = "second"')
    late = Path("logs/clicks-1.csv")
    late.write_text(late.read_text() + late.read_text().split()[-1] + "\n")
    ran = budgetlab.run("e.toml")
    assert (done(ran), ran.decision) == (["assign"], None)
    assert "assignment.csv held another" in ran.warnings[0] and "another run" in ran.warnings[1]
    budgetlab.Experiment("ads.duckdb", "réserve").drop(run="second")
    assert "drawn again" in budgetlab.run("e.toml").warnings[0]


def test_what_another_experiment_wrote_over_is_written_again(finished):
    edit('"réserve"', '"misspelt"')
    assert "held another assignment" in budgetlab.run("e.toml").warnings[0]
    edit('"misspelt"', '"réserve"')
    assert done(budgetlab.run("e.toml")) == ["assign", "report"]
    assert Path("assignment.csv").read_text() == Path("hand.csv").read_text()
    assert "misspelt" not in Path("report.html").read_text("utf-8")


def test_an_error_comes_with_what_was_done_and_warned_of_before_it(finished):
    add_orders("item_id,revenue\n@,5\nstranger,5\n")
    edit('["utility"]', '["utilty"]')
    said = r'line 27, \[estimate\](.|\n)*Added 2 rows(.|\n)*"stranger" is not in the market'
    with pytest.raises(BudgetlabError, match=said):
        budgetlab.run("e.toml")
    add_orders("Auction,revenue\n@,5\n", "orders-2.csv")
    with pytest.raises(BudgetlabError, match=r'column = \{ NAME = "HEADER" \}'):
        budgetlab.run("e.toml")


def test_a_mail_begins_with_the_decision_and_its_own_snapshot_is_renewed(finished):
    edit('[report]\nout = "report.html"', '[export]\nout = "snapshot.duckdb"')
    budgetlab.run("e.toml")
    assert CliRunner().invoke(main, ["run", "e.toml", "--quiet"]).output == ""
    add_orders("item_id,revenue\n@,5\n")
    mail = CliRunner().invoke(main, ["run", "e.toml", "--quiet"]).output
    assert mail.startswith('Decision on "réserve": ship.')
    assert "[ingest] logs/orders-1.csv" in mail and mail.count("Health checks") == 1
    assert len(budgetlab.Experiment("snapshot.duckdb").query("FROM files WHERE role = 'log'")) == 4


def test_a_second_run_at_the_same_time_is_refused(finished):
    fcntl = pytest.importorskip("fcntl")
    with Path("e.toml").open() as held:
        fcntl.flock(held, fcntl.LOCK_SH)
        with pytest.raises(BudgetlabError, match="still at work"):
            budgetlab.run("e.toml")


def parsed(tmp_path, data):
    (tmp_path / "e.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_script(read_document(tmp_path / "e.toml"))


@pytest.mark.parametrize(
    "data",
    [
        FILE.replace("\n", "\r\n").encode("utf-8-sig"),
        FILE.replace("\n", "\r").encode(),
        FILE.replace("\n", "\r\n").encode("utf-16"),
        FILE.replace('"logs/served-*.csv"', r"'logs\served-*.csv'").encode(),
        FILE.replace('{ cpc = "cost / clicks" }', '"cpc=cost / clicks"').rstrip().encode(),
    ],
    ids=["notepad", "cr", "utf-16", "backslash", "as typed"],
)
def test_other_ways_of_saving_it_mean_the_same(tmp_path, data):
    plain, other = parsed(tmp_path, FILE), parsed(tmp_path, data)
    assert [call.options for call in other.calls] == [call.options for call in plain.calls]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("seed = 7", "sede = 7", 'line 13: .*\nDid you mean "seed"'),
        ("events = true", "event = true", 'line 21: .*\nDid you mean "events"'),
        ("[estimate]", "[estimates]", 'line 24: .*\nDid you mean "estimate"'),
        ("database", "databse", 'line 1: .*\nDid you mean "database"'),
        ("seed = 7", "seed = 7.5", "line 13: seed: .*integer"),
        ("[estimate]", "[estimate]\nso_far = true\nso-far = false", "line 26: so-far stands twice"),
        ("seed = 7", "seed = [7, 8]", "line 13: seed takes one value"),
        ("events = true", 'events = "false"', "line 21: events is a switch"),
        ("events = true", "events = True", "line 21: .*\nWrite true or false"),
        ("rho = 0.3", "rho = 0,3", "line 10: .*\n.*decimal point"),
        ('"buyers.csv"', "“buyers.csv”", "line 5: .*\n.*curly quotes"),
        ('"buyers.csv"', r'"data\buyers.csv"', "line 5: .*\n.*backslash"),
        ('"buyers.csv"', r'"data\market.csv"', "line 5: .*\n.*backslash"),
        ('out = "report.html"', "", r"line 29: \[report\] lacks out"),
        ("[load]", "[load]\nreplace = true", 'line 5: .* no key "replace"'),
    ],
)
def test_a_mistake_gets_its_line_and_its_cause(tmp_path, old, new, said):
    with pytest.raises(BudgetlabError, match=said):
        parsed(tmp_path, FILE.replace(old, new))


def test_a_code_page_is_named_and_a_password_is_not_kept(tmp_path):
    with pytest.raises(BudgetlabError, match="line 2: the text is not UTF-8"):
        parsed(tmp_path, FILE.encode("cp1252"))
    source = '[load]\nsource = "postgresql://me:s3cret@127.0.0.1/ads"\n# mysql://me:0ld@127.0.0.1'
    script = parsed(tmp_path, FILE.replace("[load]", source))
    kept = script.text + json.dumps([call.settings for call in script.calls])
    assert "s3cret" not in kept and "0ld" not in kept


def test_every_option_that_names_a_file_is_taken_from_the_files_folder(tmp_path):
    paths = {key for table in TABLES for key in parameters(table)} & {
        *("buyers", "candidates", "items", "outcomes", "decisions", "prices_db", "out", "logs")
    }
    for table in TABLES:
        keys = paths & parameters(table).keys()
        text = f'database = "d"\n[{table}]\n' + "".join(f'{key} = "x"\n' for key in keys)
        (call,) = parsed(tmp_path, text).calls
        assert all(str(tmp_path) in str(call.options[key]) for key in keys), table
    assert set(TABLES) < main.commands.keys()
