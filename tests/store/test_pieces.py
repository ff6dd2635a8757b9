"""What is taken a piece at a time, to save time or memory, is what it would be whole."""

import csv
import io

import pyarrow as pa
import pytest

from budgetlab import Experiment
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
