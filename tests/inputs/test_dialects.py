"""A file as people save it gives the same values as a clean one."""

import csv
import gzip
import io
import json
from datetime import datetime

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from budgetlab.errors import BudgetlabError
from budgetlab.inputs.layout import BUYERS, CANDIDATES, ITEMS, LOG, ReadOptions
from budgetlab.inputs.reading.table import read_input

PLAIN = "buyer_id,budget\n007,1234.5\n7,20\n"
EXPECTED = {"buyer_id": ["007", "7"], "budget": [1234.5, 20]}
LONG = ["18446744073709551614", "18446744073709551615", "18446744073709551616123"]


def values(source, layout=BUYERS, **options):
    with read_input(source, layout, ReadOptions(**options)) as rows:
        return {name: column.to_pylist() for name, column in (rows.columns | rows.extras).items()}


@pytest.fixture
def read(tmp_path):
    def run(content, layout=BUYERS, **options):
        path = tmp_path / "in put[1].txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return values(path, layout, **options)

    return run


SAME = {
    "plain": PLAIN,
    "no final newline": PLAIN.strip(),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "mixed endings": "buyer_id,budget\r\n007,1234.5\n7,20\r",
    "tsv": PLAIN.replace(",", "\t"),
    "pipes": PLAIN.replace(",", "|"),
    "gzip": gzip.compress(PLAIN.encode()),
    "zstd": pa.compress(PLAIN.encode(), "zstd", asbytes=True),
    "gzip of utf-16": gzip.compress(PLAIN.encode("utf-16")),
    **{
        name: PLAIN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "decimal comma": "buyer_id;budget\n007;1234,5\n7;20\n",
    "german": "sep=;\nbuyer_id;budget\n007;1.234,50 €\n7;20,00 €\n",
    "french": "buyer_id;budget\n007;1\u202f234,5\n7;20\n",
    "swiss": "buyer_id;budget\n007;CHF 1'234.50\n7;CHF 20\n",
    "dollars": 'buyer_id,budget\n007,"$1,234.50"\n7,$20\n',
    "exponent": "buyer_id,budget\n007,1.2345E+03\n7,+20\n",
    "headers": " Buyer ID ,BUDGET\n007,1234.5\n7,20\n",
    "camel case": "Budget,buyerId\n1234.5,007\n20,7\n",
    "padding": 'buyer_id, budget\n 007 , "1,234.5"\n7 , 20 \n',
    "titles": 'Budget report\n"July 8, 2025 - July 31, 2025"\n\n' + PLAIN,
    "empty rows": "\nbuyer_id,budget\n\n007,1234.5\n,\n  \n7,20\n,\n\n",
    "trailing delimiter": "buyer_id,budget\n007,1234.5,\n7,20,\n",
    "total": PLAIN + "Total,1254.5\n",
    "totals": PLAIN + "Total: Account,\nTotal: Search,999\n",
    "footnote": PLAIN + "\nExported on 3 May\n",
    "joined files": "buyer_id,budget\n007,1234.5\nbuyer_id,budget\n7,20\n",
    "guarded ids": 'buyer_id,budget\n="007",1234.5\n="7",20\n',
    "json lines": '{"buyer_id": "007", "budget": 1234.5}\n\n{"budget": "20", "buyer_id": 7}\n',
    "json lines with cr": '{"buyer_id":"007","budget":1234.5}\r{"buyer_id":7,"budget":20}\r',
    "json array": '[\n {"buyer_id": "007", "budget": 1234.5},\n {"buyer_id": 7, "budget": 20}\n]',
    "wrapped json": '{"n": 2, "data": [{"buyer_id": "007", "budget": 1234.5}, {"buyer_id": 7, '
    '"budget": 20}]}',
}


@pytest.mark.parametrize("kind", SAME)
def test_the_same_table_however_it_was_saved(read, kind):
    assert read(SAME[kind]) == EXPECTED


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Café Müller €", "cp1252"),
        ("Рекламная кампания для новых покупателей", "cp1251"),
        ("新しい広告キャンペーンの予算です", "cp932"),
    ],
)
def test_code_pages(read, name, encoding):
    assert read(f"buyer_id,budget\n{name},1\n".encode(encoding))["buyer_id"] == [name]


def test_an_unclear_encoding_can_be_named(read):
    short = "buyer_id,budget\n东京,1\n".encode("gb18030")
    with pytest.raises(BudgetlabError, match=r"(?s)line 2: .*not clear.*--encoding"):
        read(short)
    assert read(short, encoding="gb18030")["buyer_id"] == ["东京"]
    assert read("buyer_id,budget\nŁódź,1\n".encode("cp1250"), encoding="cp1250")["buyer_id"] == [
        "Łódź"
    ]


def test_ids_stay_text(read):
    ids = [
        *LONG,
        "1e5",
        "1.0",
        "NA",
        "null",
        "true",
        "Total Wine",
        "O'Brien; DROP TABLE buyers",
        "Total",
    ]
    assert read("buyer_id,budget\n" + "".join(f"{each},1\n" for each in ids))["buyer_id"] == ids
    assert read('buyer_id,budget\n" a ",1\n"b\n""c""",2\n')["buyer_id"] == [" a ", 'b\n"c"']
    assert (
        read("".join(f'{{"buyer_id": {each}, "budget": 1}}\n' for each in LONG))["buyer_id"] == LONG
    )


def test_shares_in_words_and_empty_cells(read):
    rows = (
        "item_id,buyer_id,cost,control,treatment,mean\n1,a,1,TRUE,no,--\n2,a,1,Yes,false,\n"
        "3,a,1,25%,0.5,N/A\n"
    )
    found = read(rows, CANDIDATES)
    assert (found["control"], found["treatment"], found["mean"]) == (
        [1, 1, 0.25],
        [0, 0, 0.5],
        [None] * 3,
    )


def test_negative_amounts(read):
    cells = ["(5.5)", "−5.5", "5.5-", "-$5.5", "$-5.5", "($5.5)"]
    assert (
        read("item_id,buyer_id,utility\n" + "".join(f"1,a,{c}\n" for c in cells), LOG)["utility"]
        == [-5.5] * 6
    )


@pytest.mark.parametrize(
    "rows",
    [
        'buyer_id,budget\na,"1,234"\n',
        "buyer_id;budget\na;1,234\nb;5\n",
        "buyer_id;budget\na;1.234\n",
    ],
)
def test_an_ambiguous_number_names_its_option(read, rows):
    with pytest.raises(BudgetlabError, match=r"(?s)line 2: budget .* is ambiguous.*--decimal"):
        read(rows)
    assert {read(rows, decimal=mark)["budget"][0] for mark in ".,"} == {1234, 1.234}


def test_other_values_settle_a_decimal_mark(read):
    assert read('buyer_id,budget\na,"1,234"\nb,0.5\n')["budget"] == [1234, 0.5]
    assert read("buyer_id;budget\na;1.234\nb;0,5\n")["budget"] == [1234, 0.5]
    assert read("buyer_id;budget;cpc\na;1.234;0,5\n")["budget"] == [1234]
    assert read("buyer_id,budget\na,1.234\n")["budget"] == [1.234]
    assert read('buyer_id,budget\na,"12,34,567"\n')["budget"] == [1234567]


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-14 15:30:00",
        "2026-03-14T15:30:00.000000000Z",
        "2026-03-14T17:30:00+02:00",
        "2026-03-14 10:00:00 -0530",
        "2026-03-14 15:30:00 UTC",
        "2026-03-14 16:30 Europe/Berlin",
        "2026/03/14 15:30",
        "20260314T153000Z",
        "3/14/2026 3:30 PM",
        "14/03/26 15:30",
        "14.03.2026 15:30",
        "Mar 14, 2026, 11:30 AM EDT",
        "14 March 2026 15:30",
        "Sat, 14 Mar 2026 15:30:00 GMT",
        "1773502200",
        "1773502200000",
    ],
)
def test_times_are_stored_in_utc(read, text):
    assert read(f'item_id,buyer_id,time\n1,a,"{text}"\n', LOG)["time"] == [
        datetime(2026, 3, 14, 15, 30)
    ]


def test_an_ambiguous_date_names_its_option(read):
    rows = "item_id,arrival\n1,03/04/2026\n"
    with pytest.raises(BudgetlabError, match=r"(?s)line 2: .* is ambiguous.*--date-order"):
        read(rows, ITEMS)
    assert read(rows, ITEMS, date_order="mdy")["arrival"] == [datetime(2026, 3, 4)]
    assert read(rows + "2,13/04/2026\n", ITEMS)["arrival"][0] == datetime(2026, 4, 3)


def test_local_times(read):
    rows = "item_id,arrival\n1,2026-07-01 12:00\n2,2026-01-01 12:00\n"
    found = read(rows, ITEMS, timezone="America/New_York")["arrival"]
    assert found == [datetime(2026, 7, 1, 16), datetime(2026, 1, 1, 17)]
    with pytest.raises(BudgetlabError, match=r"line 4: .* happens twice or never"):
        read(rows + "3,2026-11-01 01:30\n", ITEMS, timezone="America/New_York")


def test_a_report_with_titles_totals_and_its_own_headers(tmp_path):
    path = tmp_path / "report.csv"
    path.write_text(
        'Resumo\n1 de maio - 9 de maio\nEstado,Campanha,Verba,Nome\nAtiva,[A]-Ç,"1.500,00", --\n'
        'Pausada,Total Wine,"10,50",x\nTotal: Campanhas, --, --, --\nTotal: Conta,,,\n',
        encoding="utf-8",
    )
    options = ReadOptions(columns={"buyer_id": "campanha", "buyers.budget": "Verba"})
    with read_input(path, BUYERS, options) as rows:
        assert rows.columns["buyer_id"].to_pylist() == ["[A]-Ç", "Total Wine"]
        assert rows.numbers("budget").tolist() == [1500, 10.5]
        assert rows.extras["nome"].to_pylist() == [None, "x"]
        assert rows.place(1).endswith("line 5")
        notes = " ".join(rows.provenance.notes)
    assert all(
        said in notes for said in ("2 lines above", "2 rows of totals", '"," is the decimal mark')
    )


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("May")
    for row in (
        ["Budgets"],
        [],
        ["Buyer ID", "Budget"],
        ["007", 1234.5],
        [7, "20"],
        ["Total", 1254.5],
    ):
        sheet.append(row)
    book.save(path)
    assert values(path) == EXPECTED

    june = book.create_sheet("June")
    for row in (["buyer_id", "budget"], [2**60, 1]):
        june.append(row)
    book.save(path)
    with pytest.raises(BudgetlabError, match="--sheet"):
        values(path)
    assert values(path, sheet="May") == EXPECTED
    with pytest.raises(BudgetlabError, match=r'"June", row 2: .* lost digits'):
        values(path, sheet="June")


@pytest.mark.parametrize("kind", [pa.table, pd.DataFrame, pl.DataFrame])
def test_data_frames(kind):
    assert values(kind(EXPECTED)) == EXPECTED


def test_categories_and_narrow_floats():
    frame = pl.DataFrame(
        {"buyer_id": ["a"], "budget": [0.1]}, {"buyer_id": pl.Categorical, "budget": pl.Float32}
    )
    assert values(frame) == {"buyer_id": ["a"], "budget": [0.1]}


def test_globs_and_folders_of_mixed_parts(tmp_path):
    folder = tmp_path / "parts"
    (folder / "zone=west").mkdir(parents=True)
    (folder / "part-2.csv").write_text("buyer_id,budget\n007,1234.5\n")
    (folder / "part-10.json").write_text(json.dumps([{"budget": 20, "buyer_id": "7"}]))
    (folder / "_SUCCESS").touch()
    assert values(folder) == values(str(folder / "part-*")) == EXPECTED
    pq.write_table(
        pa.table(
            {"buyer_id": [2**63 + 1], "budget": [3]},
            pa.schema({"buyer_id": pa.uint64(), "budget": pa.int8()}),
        ),
        folder / "zone=west" / "a",
    )
    found = values(folder)
    assert (found["buyer_id"][2], found["zone"]) == (str(2**63 + 1), [None, None, "west"])


IDS = st.text("0179abcéß,;|\"' \t\n=", min_size=1, max_size=8).map(lambda text: f"k{text}7")


@given(
    rows=st.dictionaries(IDS, st.integers(0, 10**10), min_size=1, max_size=12),
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]),
    currency=st.sampled_from(["{}", "${}", "{} €", "R$ {}"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.booleans(),
    total=st.booleans(),
    squeeze=st.sampled_from([bytes, gzip.compress]),
)
def test_any_dialect_reads_back_equal(
    tmp_path_factory,
    rows,
    delimiter,
    marks,
    currency,
    ending,
    encoding,
    quoting,
    title,
    total,
    squeeze,
):
    def money(cents):
        return currency.format(f"{cents / 100:,.2f}".translate({46: marks[0], 44: marks[1]}))

    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerows([["Budgets, May"], []] * title + [["Buyer Id", "BUDGET"]])
    writer.writerows([name, money(cents)] for name, cents in rows.items())
    writer.writerows([["Total", money(sum(rows.values()))]] * total)
    path = tmp_path_factory.mktemp("dialect") / "buyers"
    path.write_bytes(squeeze(text.getvalue().encode(encoding)))
    assert values(path) == {"buyer_id": [*rows], "budget": [cents / 100 for cents in rows.values()]}
