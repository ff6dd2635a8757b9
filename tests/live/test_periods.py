import copy
import io
import json
import math
import os
from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from budgetlab import Allocator, BudgetlabError
from budgetlab.live import journal
from budgetlab.live.stream import Stream

BOTH = {"buyer_id": "a", "cost": 1.0, "control": 1, "treatment": 1}


def rivals(number):
    cost = 0.2 + number * 7 % 10 / 5
    return [
        {"buyer_id": "a", "cost": cost, "control": 1, "treatment": 0},
        {"buyer_id": "b", "cost": 2.4 - cost, "control": 0, "treatment": 1},
    ]


def days(allocator, count, items=4):
    """The answers, with the period of each."""
    answers = []
    for day in range(count):
        allocator.open_period(f"day {day}", {"a": 2 + day, "b": 3}, expected_items=items)
        decided = [allocator.decide(f"{day}-{k}", rivals(k + day)) for k in range(items)]
        answers += [(*each, each.period, each.cost) for each in decided]
    allocator.finish_period(f"day {count - 1}")
    return answers


def untimed(path):
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    return [{k: v for k, v in line.items() if k not in ("time", "previous")} for line in lines]


def test_a_period_starts_spend_again_and_may_change_the_buyers(cli, tmp_path):
    (tmp_path / "buyers.csv").write_text("buyer_id,budget,max_items\na,1,2\n")
    monday = {"period": "mon", "budgets": {"a": 9, "b": "unlimited"}, "expected_items": 5}

    def item(name, buyer="a"):
        return {"item_id": name, "candidates": [BOTH | {"buyer_id": buyer}]}

    talk = [
        (item("1"), {"buyer_id": "a"}),
        (item("2"), {"throttled": True}),
        (monday, {"period": "mon", "buyers": 2}),
        (item("3"), {"buyer_id": "a", "period": "mon"}),
        (item("4"), {"buyer_id": "a"}),
        (monday, {"period": "mon", "buyers": 2}),
        (item("5"), {"throttled": True}),  # Its cap has stayed, and the repeat reset nothing.
        (item("6", "b"), {"buyer_id": "b"}),
        ({"period": "tue", "budgets": {"b": 1}}, {"period": "tue"}),
        (item("7"), {"buyer_id": None, "unknown_buyers": ["a"]}),
        (item("3"), {"buyer_id": "a", "period": "mon"}),
        ({"period": "mon", "finished": True}, {"finished": True}),
        (item("8", "b"), {"buyer_id": "b", "period": "tue"}),
        ({"period": "tue", "finished": True}, {"finished": True}),
        (item("9", "b"), {"error": "The last period is finished. Open the next one first."}),
    ]
    sent = "\n".join(json.dumps(line) for line, _ in talk)
    result = cli("stream", "log", "--buyers", "buyers.csv", "--expected-items", 2, stdin=sent)
    for answer, (_, wanted) in zip(result.stdout.splitlines(), talk, strict=True):
        assert json.loads(answer).items() >= wanted.items()
    assert "Refused 1 bad line" in result.stderr and "line 11: the item" in result.stderr
    assert 'line 10: the buyer "a" has no budget' in result.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ({"period": "mon", "budgets": {"a": 6}}, "opened with other budgets"),
        ({"period": "tue"}, "needs budgets"),
        ({"period": "tue", "budget": {"a": 1}}, 'has "budget"'),
        ({"period": "tue", "budgets": [1]}, "which is a list"),
        ({"period": "tue", "budgets": {}}, "at least one buyer"),
        ({"period": "tue", "budgets": {"a": -1}}, 'budget of "a" is "-1"'),
        ({"period": "tue", "budgets": {"a": "1,500"}}, "which is text"),
        ({"period": "tue", "budgets": {"a": math.nan}}, 'is "nan"'),
        ({"period": "tue", "budgets": {"a": 1}, "expected_items": 0}, "at least 1"),
        ({"period": "tue", "budgets": {"a": 1}, "max_items": {"z": 1}}, "needs a budget"),
        ({"period": "tue", "budgets": {"a": None}}, 'missing. Give a number, or "unlimited"'),
        ('{"period": "tue", "budgets": {"a": 1, "a": 9}}', '"a" twice'),
        ({"period": "", "budgets": {"a": 1}}, "period is empty"),
        ({"period": "never", "finished": True}, "has been opened"),
    ],
)
def test_a_bad_period_line_changes_nothing(cli, tmp_path, line, message):
    with Allocator("log", {"a": 5}, expected_items=5) as allocator:
        allocator.open_period("mon", {"a": 5})
    before = Path("log").read_bytes()
    sent = line if isinstance(line, str) else json.dumps(line)
    assert message in json.loads(cli("stream", "log", stdin=sent).stdout)["error"]
    assert Path("log").read_bytes() == before


def test_after_a_kill_at_any_point_sending_everything_again_gives_the_same_log(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(journal, "BLOCK", 97)
    start = {"budgets": {"a": 1}, "expected_items": 4, "seed": 3}
    with Allocator(tmp_path / "whole", **start) as allocator:
        answers = days(allocator, 4)
    whole, cut = (tmp_path / "whole").read_bytes(), tmp_path / "cut"
    ends = [k + 1 for k, byte in enumerate(whole) if byte == 10]
    for size in {end + step for end in [0, *ends] for step in (-1, 0, 1, 10, 40)} - {-1}:
        cut.write_bytes(whole[:size])
        with Allocator(cut, **start) as allocator:
            assert days(allocator, 4) == answers
            assert allocator.items == 16
        assert untimed(cut) == untimed(tmp_path / "whole")


def test_all_of_the_input_may_be_sent_again_with_its_first_items_and_its_retries(cli, tmp_path):
    def item(name):
        return {"item_id": name, "candidates": [BOTH]}

    lines = [item("0"), item("0b")]
    for day in range(1, 6):  # Each day retries an item of the day before.
        lines += [{"period": day, "budgets": {"a": 1}}, item(str(day - 1)), item(str(day))]
    lines.append(item("1"))  # too late for its answer
    Allocator("log", {"a": 1}, expected_items=2).close()
    sent = "".join(json.dumps(line) + "\n" for line in lines)
    first, logged = cli("stream", "log", stdin=sent).stdout, Path("log").read_bytes()
    assert cli("stream", "log", stdin=2 * sent).stdout == 2 * first
    assert Path("log").read_bytes() == logged


def test_a_new_item_under_an_id_of_the_period_before_is_refused(tmp_path):
    with Allocator(tmp_path / "log", {"a": 1}, expected_items=1) as allocator:
        decision = allocator.decide("1", [BOTH])
        assert allocator.decide("1", rivals(1)) == decision
        allocator.open_period("next", {"a": 0, "b": 9})
        with pytest.raises(BudgetlabError, match="with other candidates"):
            allocator.decide("1", rivals(1))
        assert allocator.decide("1", [BOTH]) == allocator.decide("1", []) == decision
        assert allocator.items == 1


def test_a_name_that_returns_opens_nothing_and_is_warned_of_at_once(tmp_path):
    lines = [{"period": day, "budgets": {"a": 1}} for day in ("mon", "tue", "mon")]
    lines += [{"item_id": name, "candidates": [BOTH]} for name in "12"]
    answers, warnings = io.BytesIO(), []

    def warn(message):
        warnings.append((len(answers.getvalue().splitlines()), message))

    with Allocator(tmp_path / "log", {"a": 1}, expected_items=1) as allocator:
        sent = io.BytesIO("\n".join(map(json.dumps, lines)).encode())
        Stream(allocator, warn).serve(sent, answers)
        assert (allocator.period, allocator.spend) == ("tue", {"a": 1})
    ((answered, message),) = warnings
    assert answered == 3 and '"mon" is over' in message


def test_resuming_reads_only_the_last_two_periods(tmp_path):
    log = tmp_path / "log"
    with Allocator(log, {"a": 1}, expected_items=4) as allocator:
        answers, spend = days(allocator, 5), allocator.spend
    log.write_bytes(log.read_bytes().replace(b'{"item_id":"2-1"', b"x" * 16))
    with Allocator(log) as allocator:
        assert (allocator.items, allocator.period, allocator.spend) == (20, "day 4", spend)
        assert allocator.decide("3-0", []) == answers[12][:5]


def test_prices_carry_over_so_that_only_the_first_period_starts_cold(tmp_path):
    def first_chances(allocator, day):
        allocator.open_period(date(2026, 3, day), {"a": 110, "b": 130}, expected_items=100)
        for k in range(100):
            allocator.decide(f"{day}-{k}", rivals(k))
        first = next(
            line for line in untimed(tmp_path / "log") if line.get("item_id") == f"{day}-0"
        )
        return [candidate["probability"] for candidate in first["candidates"]]

    alike = {"budgets": {"a": 1}, "expected_items": 1}
    with Allocator(tmp_path / "log", **alike) as allocator:
        assert first_chances(allocator, 1) == [0.5, 0.5]
    with Allocator(tmp_path / "log") as allocator:
        assert first_chances(allocator, 2) != [0.5, 0.5]
        assert allocator.period == "2026-03-02"


@pytest.mark.parametrize(("exposure", "charge"), [(None, 2), (0.1, 2.9)])
def test_with_two_prices_the_answer_says_what_to_charge(cli, tmp_path, exposure, charge):
    shared = {"buyer_id": "a", "control": 1, "treatment": 1, "control_cost": 3, "treatment_cost": 2}
    with Allocator("log", {"a": 5.9}, expected_items=3, exposure=exposure) as allocator:
        item, buyer, _, _, _ = decision = allocator.decide("1", [shared])
        assert (item, buyer, decision.cost) == ("1", "a", pytest.approx(charge))
        with pytest.raises(BudgetlabError, match='treatment_cost for buyer "a" is missing'):
            allocator.decide("2", [shared | {"treatment_cost": None}])
    sent = "\n".join(json.dumps({"item_id": name, "candidates": [shared]}) for name in "123")
    answers = map(json.loads, cli("stream", "log", stdin=sent).stdout.splitlines())
    assert [answer["cost"] for answer in answers] == [decision.cost, decision.cost, None]


def test_numbers_of_any_type_are_taken_and_other_types_are_named(tmp_path):
    start = {"expected_items": np.int64(5), "seed": np.uint8(1), "rho": np.float32(0.5)}
    start |= {"budgets": {np.str_("a"): Decimal("1.5"), np.int64(7): np.inf}}
    start |= {"max_items": {"a": np.int32(2)}, "prices": {"a": np.array([1, 0])}}
    candidate = BOTH | {"cost": Decimal("0.4"), "control": np.True_, "treatment": np.float32(1)}
    with Allocator(tmp_path / "log", **start) as allocator:
        assert allocator.decide(np.int64(1), [candidate]).cost == 0.4
        for name, value, kind in (("cost", 1j, "complex"), ("buyer_id", 1.2e18, "float")):
            with pytest.raises(BudgetlabError, match=f"{name}.* of the type {kind}"):
                allocator.decide("2", [BOTH | {name: value}])
    with Allocator(tmp_path / "log", **start) as allocator:
        assert allocator.spend == {"7": 0, "a": 0.4}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_an_allocator_that_crosses_a_fork_refuses_and_leaves_the_log_to_its_parent(tmp_path):
    (told, tell), (freed, free) = os.pipe(), os.pipe()
    allocator = Allocator(tmp_path / "log", {"a": 10}, expected_items=20)
    if not (child := os.fork()):
        try:
            os.write(tell, allocator.decide("1", [BOTH]).item_id.encode())
        except BaseException as error:
            os.write(tell, repr(error).encode())
        os.read(freed, 1)
        os._exit(0)
    try:
        assert b"opened before a fork" in os.read(told, 1000)
        with pytest.raises(BudgetlabError, match="Another allocator"):
            Allocator(tmp_path / "log")
        with pytest.raises(BudgetlabError, match="cannot be copied"):
            copy.copy(allocator)
        assert allocator.decide("2", [BOTH]).buyer_id == "a"
        allocator.close()
        with Allocator(tmp_path / "log") as again:
            assert again.items == 1
    finally:
        os.write(free, b"x")
        os.waitpid(child, 0)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_input_in_a_wide_encoding_is_named(cli, tmp_path, encoding):
    Allocator("log", {"a": 5}, expected_items=5).close()
    sent = 2 * (json.dumps({"item_id": "1", "candidates": [BOTH]}) + "\n")
    result = cli("stream", "log", stdin=sent.encode(encoding), code=1)
    assert f"is {encoding[:6].upper()}, and must be UTF-8" in json.loads(result.stdout)["error"]


def test_stream_takes_the_reading_options_and_files_joined_end_to_end(cli, tmp_path):
    (tmp_path / "buyers.csv").write_text('Campaign,budget\na,"$1,500"\n')
    lines = (json.dumps({"item_id": k, "candidates": [BOTH | {"cost": 700}]}) for k in range(3))
    sent = b"".join(f"{line}\r\n".encode("utf-8-sig") for line in lines)
    options = ["--decimal", ".", "--column", "buyer_id=Campaign", "--expected-items", 3]
    answers = cli("stream", "log", "--buyers", "buyers.csv", *options, stdin=sent).stdout
    assert [json.loads(line)["buyer_id"] for line in answers.splitlines()] == ["a", "a", None]


def test_stream_sends_a_buyers_file_with_periods_to_the_period_line(cli, tmp_path):
    (tmp_path / "b.csv").write_text("buyer_id,budget,period\na,1,2026-03-02\na,2,2026-03-03\n")
    error = cli("stream", "log", "--buyers", "b.csv", "--expected-items", 3, code=1).stderr
    assert "in a period line" in error and "--budget-period" not in error


def test_a_buyer_that_returns_has_its_cap(tmp_path):
    log = tmp_path / "log"
    with Allocator(log, {"a": 9}, expected_items=9, max_items={"a": 2}) as allocator:
        allocator.open_period("away", {"b": 1})
    with Allocator(log) as allocator:
        allocator.open_period("back", {"a": 9})
        assert [allocator.decide(name, [BOTH]).throttled for name in "123"] == [False, False, True]


@pytest.mark.parametrize("harm", [Path.unlink, lambda log: os.truncate(log, 0)])
@pytest.mark.parametrize(
    "call",
    [
        lambda allocator: allocator.decide("1", []),
        lambda allocator: allocator.open_period("next", {"a": 1}),
        lambda allocator: [allocator.decide(f"new {k}", [BOTH]) for k in range(1000)],
    ],
)
def test_an_allocator_whose_log_is_rotated_away_closes(tmp_path, harm, call):
    with Allocator(tmp_path / "log", {"a": 9}, expected_items=9) as allocator:
        allocator.decide("1", [BOTH])
        harm(tmp_path / "log")
        with pytest.raises(BudgetlabError, match="cut, changed or removed"):
            call(allocator)
        assert allocator.closed


def test_an_item_that_names_another_period_than_its_own_is_warned_of(tmp_path):
    items = [{"item_id": day, "period": day, "candidates": [BOTH]} for day in ("mon", "tue")]
    sent = "\n".join(map(json.dumps, [{"period": "mon", "budgets": {"a": 1}}, *items]))
    warnings = []
    with Allocator(tmp_path / "log", {"a": 9}, expected_items=9) as allocator:
        Stream(allocator, warnings.append).serve(io.BytesIO(sent.encode()), io.BytesIO())
    assert len(warnings) == 1 and 'names the period "tue", but counts in "mon"' in warnings[0]
