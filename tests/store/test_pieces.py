"""What is taken a piece at a time, to save time or memory, is what it would be whole."""

import csv
import io

import pyarrow as pa
import pytest

from budgetlab import BudgetlabError, Experiment
from budgetlab.analysis.observing import part
from budgetlab.inputs import logs
from budgetlab.store.outputs import write_csv
from markets import generated_tables, served_log


@pytest.mark.parametrize("odd", ['a"b', "a,b", "a;b", "a\nb", "a\rb", " a", "a\t", "\fa"])
def test_one_odd_cell_in_any_chunk_gets_quotes(odd):
    def written(*chunks):
        write_csv(file := io.BytesIO(), [pa.table({"id": pa.chunked_array(chunks)})], False)
        return file.getvalue().decode()

    cells = pa.array([odd, "x y", "z", odd])
    assert written(cells[1:3], cells[:0]) == "id\nx y\nz\n"
    text = written(cells[1:2], cells[2:])
    assert text.endswith('"\n')
    assert [*csv.reader(io.StringIO(text, newline=""))] == [["id"], ["x y"], ["z"], [odd]]


def test_a_log_in_small_pieces_has_the_same_rows_and_checks(tmp_path, monkeypatch):
    experiment = Experiment(tmp_path / "m.duckdb")
    experiment.load(**generated_tables(items=200, buyers=5))
    experiment.design("bernoulli")
    experiment.assign(seed=1)
    log = served_log(experiment)

    def ingested(run):
        experiment.assign(seed=1, run=run)
        checks = experiment.ingest(log).checks
        rows = f"SELECT * EXCLUDE (run) FROM log_rows WHERE run = '{run}' ORDER BY item_id"
        return checks, [*experiment.query(rows)]

    whole = ingested("whole")
    monkeypatch.setattr(part, "_ROWS_AT_ONCE", 7)
    monkeypatch.setattr(logs, "_NULLS_AT_ONCE", 7)
    assert ingested("pieces") == whole


def in_two_parts(tmp_path, arrival):
    for k in range(2):
        ids = [f"i{k}{n}" for n in range(20)]
        bids = "".join(f"{i},a,1,1,0\n{i},b,1,0,1\n" for i in ids)
        (tmp_path / f"c{k}.csv").write_text("item_id,buyer_id,cost,control,treatment\n" + bids)
        times = "".join(f"{i},{arrival(k)}\n" for i in ids)
        (tmp_path / f"i{k}.csv").write_text("item_id,arrival\n" + times)
    experiment = Experiment(tmp_path / "m.duckdb")
    buyers = pa.table({"buyer_id": ["a", "b"], "budget": [99, 99]})
    experiment.load(buyers, tmp_path / "c*.csv", items=tmp_path / "i*.csv", parts=True)
    experiment.design("bernoulli")
    experiment.assign(seed=1)
    served = experiment.query("SELECT item_id, buyer_id, 1.5 AS utility FROM assignments")
    experiment.ingest(served.to_arrow())
    return experiment


@pytest.mark.parametrize(
    "arrival", [lambda k: f"2026-03-0{k + 1}", lambda k: 1772323200 + 86400 * k]
)
def test_parts_without_periods_are_sliced_by_day(tmp_path, arrival):
    estimates = in_two_parts(tmp_path, arrival).estimate(by="day").estimates
    assert {row.segment for row in estimates} == {None, "2026-03-01", "2026-03-02"}


def test_one_parts_count_of_clashes_is_not_given_as_the_whole(tmp_path):
    experiment = in_two_parts(tmp_path, lambda k: k)
    other = experiment.query("SELECT item_id, buyer_id, 2.5 AS utility FROM assignments")
    with pytest.raises(BudgetlabError, match="at least 20 such items"):
        experiment.ingest(other.to_arrow())
