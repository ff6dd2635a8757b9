"""Each way in which a saved file can mislead gives the right values, or a message that says why."""

import json
import sqlite3
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from budgetlab.errors import BudgetlabError
from budgetlab.inputs import money, values
from budgetlab.inputs.layout import BUYERS, CANDIDATES, ITEMS, LOG, ReadOptions
from budgetlab.inputs.reading import limits
from budgetlab.inputs.reading.naming import find_name, names_id
from budgetlab.inputs.reading.table import read_input

TWO = "buyer_id,budget\nAlpha,100\nBeta,50\n"
PAIRS = "item_id,buyer_id,cost,control,treatment\n1,a,2,1,0\n1,b,3,0,1\n2,a,4,1,1\n"
ROWS = "item_id,buyer_id,revenue\ni1,a,2\ni2,b,3\ni3,a,4\n"


@pytest.fixture
def read(tmp_path):
    def run(content, layout=BUYERS, name="in.csv", **options):
        if isinstance(content, str):
            (tmp_path / name).write_text(content, encoding="utf-8")
            content = tmp_path / name
        with read_input(content, layout, ReadOptions(**options)) as rows:
            return rows

    return run


def got(rows, name):
    return (rows.columns | rows.extras)[name].to_pylist()


def said(rows):
    return " ".join(rows.provenance.notes)


def workbook(path, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


SURPLUS = {
    "placeholder": TWO + "---,150\n",
    "word for a placeholder": TWO + "(all),150\n",
    "first": "buyer_id,budget\n,150\nAlpha,100\nBeta,50\n",
    "longer label": TWO + "Total for 2 campaigns,150\n",
    "subtotals": "buyer_id,budget\nAlpha,100\nSubtotal,100\nBeta,50\nSubtotal,50\nTotal,150\n",
    "both ends": "buyer_id,budget\nSum,150\nAlpha,100\nBeta,50\nSum,150\n",
    "finnish": "tila,buyer_id,budget\nOn,Alpha,100\nOn,Beta,50\nYhteensä,–,150\n",
    "colon": TWO + "Összesen:,150\n",
    "another column adds up": "buyer_id,budget,clicks\nAlpha,100,7\nBeta,50,5\nCelkem,,12\n",
    "partial totals": "s,buyer_id,budget,n\nx,Alpha,100,7\nx,Beta,50,5\nΣ,,,12\nΣ video,,,3\n",
    "formatted": "buyer_id;budget\nAlpha;100,00 €\nBeta;50,00 €\n-;150,00 €\n",
    "footer": TWO + "\nReport time:,2026/03/14 10:09\nRows:,2\n",
    "footer in words": TWO + ",150\n\nBerichtszeit,14.03.2026 10:09\nAlle Angaben ohne Gewähr\n",
    "footer with no gap": TWO + "Raportti luotu 1.3.2026\n©2026 Example\n",
    "footer with no spaces": TWO + "\n生成时间：2026-03-14\n以上\n",
    "joined with no newline or mark": "buyer_id,budget\nAlpha,100buyer_id,budget\nBeta,50",
    "joined": "\ufeffbuyer_id,budget\nAlpha,100\n\ufeffbuyer_id,budget\nBeta,50\n",
    "joined with no newline": "buyer_id,budget\nAlpha,100\ufeffbuyer_id,budget\nBeta,50",
    "joined reports": "Report\nMay 2026\nbuyer_id,budget\nAlpha,100\n-,100\n"
    "\ufeffReport\nJune 2026\nbuyer_id,budget\nBeta,50\n-,50\n",
    "json": json.dumps(
        [{"buyer_id": name, "budget": n} for name, n in (("Alpha", 100), ("Beta", 50), (None, 150))]
    ),
}


@pytest.mark.parametrize("kind", SURPLUS)
def test_surplus_rows_are_skipped_with_a_note(read, kind):
    rows = read(SURPLUS[kind])
    assert (got(rows, "buyer_id"), got(rows, "budget")) == (["Alpha", "Beta"], [100, 50])
    assert "skipped" in said(rows)


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        (PAIRS + "Summa,-,9,2,2\n", CANDIDATES),
        (ROWS + "Total,Total,9\n", LOG),
        (ROWS + ",,9\n", LOG),
    ],
)
def test_totals_of_candidates_and_logs(read, text, layout):
    assert read(text, layout).rows == 3


@pytest.mark.parametrize(
    "tail",
    [
        "Yhteensä,150\n",
        "Yhteensä,150.1\n",
        "Välisumma,150\nGamma,10\nYhteensä,160\n",
        "Gamma,30\nYhteensä,180\nKeskiarvo,60\n",
        "Total,70\n",
        "Total Wine,150\nGamma,5\n",
    ],
)
def test_a_row_that_may_be_a_buyer_stays_with_a_warning(read, tail):
    rows = read(TWO + tail)
    assert rows.rows == 2 + tail.count("\n")
    assert "if it is a total, remove it" in said(rows)


def test_totals_above_their_groups_are_all_named(read):
    notes = said(read("buyer_id,budget\nNord,30\na,10\nb,20\nSüd,11\nc,5\nd,6\n"))
    assert '"Nord" equals the sum' in notes and '"Süd" equals the sum' in notes


@pytest.mark.parametrize("buyer", ["Total", "Total Wine"])
def test_a_buyer_called_total_keeps_its_rows(read, buyer):
    rows = read(f"item_id,buyer_id,clicks\ni1,a,1\ni2,b,1\ni3,{buyer},2\ni4,a,0\n", LOG)
    assert (rows.rows, said(rows)) == (4, "")


@pytest.mark.parametrize("headers", [("revenue", "refunds"), ("Revenue (€)", "Revenue ($)")])
def test_exports_of_different_things_are_not_joined(read, headers):
    with pytest.raises(BudgetlabError, match="line 3: another header"):
        read("".join(f"item_id,{header}\ni1,3\n" for header in headers), ITEMS)


def test_other_columns_show_that_a_budget_adds_up_by_chance(read):
    text = "buyer_id,budget,clicks,views,ctr\na,15,3,100,0.03\nb,10,8,200,0.04\n"
    assert said(read(text + "c,25,5,100,0.05\n")) == ""
    assert "equals the sum" in said(read(text + "c,25,11,300,0.04\n"))


def test_data_are_not_taken_for_totals(read):
    assert read(ROWS + "\ni4,Beta Co,\n", LOG).rows == 4
    assert said(read("buyer_id,budget\na,3\nb,3\n")) == ""
    assert said(read(TWO + "Total Wine,70\nGamma,5\n")) == ""
    assert read("item_id,buyer_id\nimp 1,a b\n\nimp 2,c d\n", LOG).rows == 2
    for text, layout in [(TWO + ",70\n", BUYERS), (ROWS + "\ni4,,9\n", LOG)]:
        with pytest.raises(BudgetlabError, match="buyer_id is empty"):
            read(text, layout)
    with pytest.raises(BudgetlabError, match="line 4: another header"):
        read(TWO + "budget,buyer_id\n5,7\n")


@pytest.mark.parametrize(
    "cell", ["1.20235E+17", '"1,20235E+17"', "1e+18", "1234567890123456800.0", "#N/A"]
)
def test_an_altered_id_is_refused(read, cell):
    with pytest.raises(BudgetlabError, match=r"line 4: buyer_id .* (lost digits|error)"):
        read(f"{TWO}{cell},7\n")


def test_ids_in_typed_formats(read, tmp_path):
    with pytest.raises(BudgetlabError, match="lost digits"):
        read('{"buyer_id": 1.2345678901234568e18, "budget": 1}')
    with pytest.raises(BudgetlabError, match="stored as a date"):
        read(workbook(tmp_path / "b.xlsx", ["buyer_id", "budget"], [date(2026, 1, 2), 1]))
    padded = pa.array([Decimal(7), Decimal(0), Decimal(10**20)], pa.decimal128(38, 9))
    assert got(read(pa.table({"item_id": padded}), ITEMS), "item_id") == ["7", "0", str(10**20)]
    assert got(read("item_id\n7.0\n10.0\n", ITEMS), "item_id") == ["7", "10"]
    assert "had rounded it" in said(read("item_id\n120235123456789000\n", ITEMS))
    assert said(read("item_id\n120235123456789000\n120235123456789017\n", ITEMS)) == ""
    with closing(sqlite3.connect(tmp_path / "w.db")) as database:
        database.executescript(
            "CREATE TABLE t (item_id); INSERT INTO t VALUES (5), (CAST('imp' AS BLOB)), (1.8e19)"
        )
    options = ReadOptions(source=f"sqlite:///{tmp_path / 'w.db'}")
    with read_input("SELECT * FROM t LIMIT 2", ITEMS, options) as rows:
        assert got(rows, "item_id") == ["5", "imp"]
    with pytest.raises(BudgetlabError, match="lost digits"), read_input("t", ITEMS, options):
        pass


def test_ids_and_clocks_are_not_metrics(read):
    ids = "CampaignId,adgroupid,ID da campanha,order_number,広告ID,jobId,gclid,index,Ad ID"
    ids += ",CampaignNo,Order #,Bestell-Nr.,订单号,codigo_cliente,campaign,campaign_pk"
    amounts = "bid,maxBid,avg_bid,Paid,prepaid,valid,clicks per id,number of orders,watch_time"
    amounts += ",revenue_android,unique_ids,price_index,Clicks #,customer,order"
    assert all(map(names_id, ids.split(",")))
    assert not any(map(names_id, amounts.split(",")))
    rows = read(
        "item_id,buyer_id,OrderId,event_time,watch_time\n1,a,9007199254740993,1773502200,31\n", LOG
    )
    assert [got(rows, name) for name in rows.extras] == [["9007199254740993"], ["1773502200"], [31]]
    assert (rows.ids, rows.clocks) == ({"orderid"}, {"event_time"})


def test_values_show_row_numbers_ids_and_times_under_any_header(read):
    lines = [f"{k},i{k},a,1773502{k}00,2026031{k},177350200{k},{k}" for k in (1, 2, 3)]
    text = "\n".join(["X,item_id,buyer_id,delivered,Tag,refunds,score", *lines])
    kinds = {name: column.type for name, column in read(text, LOG).extras.items()}
    assert [name for name in kinds if kinds[name] == pa.float64()] == ["refunds", "score"]
    assert got(read(text, LOG, columns={"x": "X"}), "x") == [1, 2, 3]


def test_a_column_of_error_cells_is_a_spoilt_metric(read):
    rows = read("item_id,buyer_id,revenue\n1,a,#DIV/0!\n2,a,#N/A\n3,a,4\n", LOG)
    assert 'line 2: revenue "#DIV/0!"' in values.spoilt_columns(rows)["revenue"]


@pytest.mark.parametrize(
    "text",
    [
        "buyer_id,budget,Currency code\na,100,USD\nb,15000,JPY\n",
        "buyer_id,budget,Valuuttakoodi\na,100,EUR\nb,15000,ISK\n",
        "buyer_id,budget,Währung\na,100,Euro\nb,15000,Yen\n",
        "buyer_id,budget,currency_id\na,100,840\nb,15000,392\n",
        "buyer_id,budget,Account currency,Campaign currency\na,100,USD,USD\nb,15000,USD,JPY\n",
        "buyer_id,budget\na,100 zł\nb,15000 Ft\n",
    ],
)
def test_two_currencies_in_a_file_are_refused(read, text):
    with pytest.raises(BudgetlabError, match=r"(?s)line 3: budget .* is not in .*exchange rate"):
        read(text)


@pytest.mark.parametrize("owner", ["limit", "customer"])
def test_two_currencies_in_nested_fields_are_refused(read, owner):
    records = [{"buyer_id": code, "limit": {"amount": 5}} for code in ("USD", "JPY")]
    for record in records:
        record.setdefault(owner, {})["currencyCode"] = record["buyer_id"]
        record["buyer_id"] += "-buyer"
    for source in (json.dumps(records), pa.Table.from_pylist(records)):
        with pytest.raises(BudgetlabError, match=f'but in JPY, by its "{owner}.currencyCode"'):
            read(source, columns={"budget": "limit.amount"})


def test_currencies_in_the_formats_of_a_workbook(read, tmp_path):
    def saved(*formats):
        rows = [["buyer_id", "budget"], [], ["a", 100], ["b", 15000]]
        book = openpyxl.load_workbook(path := workbook(tmp_path / "b.xlsx", *rows))
        book.active["B3"].number_format, book.active["B4"].number_format = formats
        book.save(path)
        return path

    with pytest.raises(BudgetlabError, match=r"row 4: budget .* not in \$, .* but in ¥"):
        read(saved('"$"#,##0_);("$"#,##0)', "[$¥-411]#,##0"))
    rows = read(saved('#,##0.00\\ "zł";[Red]-#,##0.00\\ "zł"', "[$-407]#,##0_€"))
    assert (got(rows, "budget"), rows.provenance.units[0].currency) == ([100, 15000], "zł")


def test_unix_time_that_looks_like_a_date_gets_a_note(read):
    assert "as Unix time, 2052" in said(read("item_id,buyer_id,time\n1,a,2603141530\n", LOG))


def test_what_is_not_two_currencies(read):
    assert read("buyer_id,budget,tier\na,100,$\nb,5,$$\n").rows == 2
    assert read("buyer_id,budget,original_currency,currency\na,9,JPY,USD\nb,5,EUR,USD\n").rows == 2
    assert read("buyer_id,budget,slot\na,100,TOP\nb,5,ALL\n").rows == 2
    assert got(read("buyer_id,budget\na,$7\nb,USD 5\n"), "budget") == [7, 5]
    converted = "item_id,buyer_id,revenue_usd,clicks,currency\n1,a,5,2,JPY\n2,a,7,3,EUR\n"
    assert [unit.currency for unit in read(converted, LOG).provenance.units] == ["USD", None]


def test_currencies_across_files(read, tmp_path):
    def units(amount):
        return read(f"item_id,buyer_id,revenue\n1,a,{amount}\n", LOG).provenance.units

    stored = money.units_from_text(money.units_as_text(units("$10")))
    assert money.check_log_money([*stored, *units("5 CAD"), *units("7")]) == []
    with pytest.raises(BudgetlabError, match=r"is in \$, but .* is in ¥"):
        money.check_log_money([*stored, *units("¥1500")])
    pairs = {"item_id": [1], "buyer_id": ["a"], "cost": [2], "control": [1], "treatment": [0]}
    pq.write_table(pa.table(pairs | {"unit": ["JPY"]}), tmp_path / "c.parquet")
    both = (
        read("buyer_id,budget\na,5 €\n").provenance
        + read(tmp_path / "c.parquet", CANDIDATES).provenance
    )
    with pytest.raises(BudgetlabError, match=r"is in €|is in JPY"):
        money.check_market_money(both)


def test_micros_on_one_side(read):
    buyers = read("buyer_id,amountMicros\na,5\n", columns={"budget": "amountMicros"}).provenance
    (note,) = money.check_market_money(buyers + read(PAIRS, CANDIDATES).provenance)
    assert '"amountMicros"' in note and "is in micros" in note
    pairs = read(PAIRS.replace("cost", "cost_micros"), CANDIDATES, columns={"cost": "cost_micros"})
    assert money.check_market_money(buyers + pairs.provenance) == []


def test_no_budget_and_a_budget_of_zero(read):
    rows = read("buyer_id,budget,max_items\na,Unlimited,3\nb,0,no limit\nc,$0,\nd,∞,\n")
    budget = money.budgets(rows)
    assert (budget.tolist(), got(rows, "max_items")) == ([np.inf, 0, 0, np.inf], [3, *[None] * 3])
    (note,) = money.zero_budget_notes(rows.columns["buyer_id"], budget, np.arange(4) < 2)
    assert '"b"' in note and '"c"' not in note
    with pytest.raises(BudgetlabError, match=r'(?s)line 4: budget is missing.*"unlimited"'):
        money.budgets(read(TWO + "Gamma,\n"))


def test_nested_fields_and_named_metrics(read):
    record = {"item_id": "1", "ad": {"owner": 2**62 + 1}, "lines": [{"paid": 2.5}], "spent": 4}
    columns = {"buyer_id": "ad.owner", "revenue": "lines.0.paid", "cost": "Spent"}
    rows = read(json.dumps(record), LOG, columns=columns)
    assert [got(rows, name) for name in columns] == [[str(2**62 + 1)], [2.5], [4]]
    assert rows.provenance.renamed == {*columns} and "spent" not in rows.extras
    frame = pa.table({"ad": [{"owner": {"id": "a"}}], "budget": [3]})
    assert got(read(frame, columns={"buyer_id": "ad.owner.id"}), "buyer_id") == ["a"]
    assert not read(ROWS, LOG, columns={"utilty": "revenue"}).provenance.renamed


@pytest.mark.parametrize("page", ["[{}]", '{{"data": {{"rows": [{}]}}, "next": 2}}'])
def test_json_exports_joined_end_to_end(read, page):
    pages = (page.format(json.dumps({"buyer_id": name, "budget": 1})) for name in "ab")
    assert got(read("".join(f"\ufeff{each}\n" for each in pages)), "buyer_id") == ["a", "b"]


def test_headers_that_differ_in_punctuation(read):
    rows = read("item_id,buyer_id,Impr. %,Impr.,utility %,Utility,a-b,a b\n1,a,5%,7,8,9,1,2\n", LOG)
    assert [got(rows, find_name(name, rows.extras)) for name in ("Impr. %", "Impr.")] == [
        [0.05],
        [7],
    ]
    assert [got(rows, name) for name in ("utility", "a_b", "a_b_2")] == [[9], [2], [1]]


@pytest.mark.parametrize(("cell", "shown"), [("#REF!", "#REF!"), ("=B2*2", "#NOT_CALCULATED!")])
def test_error_cells(read, tmp_path, cell, shown):
    path = workbook(tmp_path / "b.xlsx", ["buyer_id", "budget", "max_items"], ["a", 3, cell])
    with pytest.raises(BudgetlabError, match=f'row 2: max_items "{shown}" is not a number'):
        read(path)


def test_hidden_sheets(read, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "b.xlsx"
    old = book.create_sheet("buyers")
    old.sheet_state = "hidden"
    for sheet, budget in ((old, 999), (book.active, 3)):
        book.save(path)
        sheet.append(["buyer_id", "budget"])
        sheet.append(["a", budget])
    with pytest.raises(BudgetlabError, match="only a hidden sheet"):
        read(path)
    book.save(path)
    assert (got(read(path), "budget"), got(read(path, sheet="buyers"), "budget")) == ([3], [999])


def test_pandas_indexes(read, tmp_path):
    frame, path = pd.DataFrame({"item_id": ["c", "b", "a"]}), tmp_path / "i.parquet"
    frame.rename_axis("arrival").to_parquet(path)
    assert got(read(path, ITEMS), "arrival") == [0, 1, 2]
    frame.iloc[[2, 0, 1]].to_parquet(path)
    assert read(path, ITEMS).extras == {}


LATE = 1773000000000000000


@pytest.mark.parametrize(
    "arrival",
    [
        pa.array([LATE + 1, LATE + 20, LATE + 300]),
        pa.array([str(LATE + 1), str(LATE + 20), str(LATE + 300)]),
        pa.array([LATE + 1, LATE + 20, LATE + 1000], pa.timestamp("ns")),
        pa.array([f"2026-03-08T20:00:00.000000{end}Z" for end in ("05", "4", "999")]),
        pa.array([f"1773000000.0000000{end}" for end in (1, 2, 3)]),
        pa.array([2 * 3600, 48 * 3600, 49 * 3600], pa.duration("s")),
    ],
)
def test_arrivals_keep_their_order(read, arrival):
    rows = read(pa.table({"item_id": ["c", "b", "a"], "arrival": arrival}), ITEMS)
    keys = {"arrival": rows.columns["arrival"]} | values.tie_breakers(rows)
    table = pa.table(keys | {"item_id": rows.columns["item_id"]})
    ordered = table.sort_by([(name, "ascending") for name in table.column_names])
    assert ordered["item_id"].to_pylist() == ["c", "b", "a"]


@pytest.mark.parametrize(
    "text",
    [
        "14. März 2026 um 15:30 Uhr",
        "sábado, 14 de mar. de 2026 15:30",
        "14 mars 2026 à 15:30",
        "14 марта 2026 г. 15:30",
        "2026. március 14. 15:30",
        "2026년 3월 14일 15:30",
        "Sat Mar 14 15:30:00 UTC 2026",
        "14/Mar/2026:16:30:00 +0100",
        "202603141530",
        "1773502200000000999",
    ],
)
def test_times_in_other_languages_and_in_digits(read, text):
    rows = read(f'item_id,buyer_id,time\n1,a,"{text}"\n', LOG)
    assert got(rows, "time") == [datetime(2026, 3, 14, 15, 30)]
    assert ("not as Unix time" in said(rows)) == (len(text) == 12)


@pytest.mark.parametrize(
    ("text", "zone", "start"),
    [
        ("2026-09-06", "America/Santiago", datetime(2026, 9, 6, 4)),  # It has no midnight.
        ("2026-11-01", "America/Havana", datetime(2026, 11, 1, 4)),  # It has two.
        ("2026-03", "Europe/Paris", datetime(2026, 2, 28, 23)),
    ],
)
def test_a_day_or_a_month_stands_for_its_first_moment(read, text, zone, start):
    rows = read(f"item_id,buyer_id,time\n1,a,{text}\n", LOG, timezone=zone)
    assert got(rows, "time") == [start]


def test_a_month_on_which_languages_disagree(read, monkeypatch):
    text = "item_id,arrival\n1,5 listopada 2026\n"
    for name in ("LANGUAGE", "LC_ALL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("LC_TIME", "en_US")
    with pytest.raises(BudgetlabError, match="different months in different languages"):
        read(text, ITEMS)
    monkeypatch.setenv("LC_TIME", "hr_HR")
    assert got(read(text, ITEMS), "arrival") == [datetime(2026, 10, 5)]


def test_a_dot_that_could_mark_thousands(read):
    text = "buyer_id,budget\na,800\nb,1.500\n"
    assert '"." was taken as the decimal mark in budget "1.500"' in said(read(text))
    assert got(read(text, decimal=","), "budget") == [800, 1500]
    assert said(read(text + "c,0.5\n")) == ""


def test_a_file_reads_the_same_by_any_path(read, tmp_path, monkeypatch):
    folder = tmp_path / "arrival=5" / "work" / "zone=west"
    folder.mkdir(parents=True)
    pq.write_table(pa.table({"item_id": ["1"]}), folder / "i.parquet")
    monkeypatch.chdir(folder)
    for path in (folder / "i.parquet", (folder / "i.parquet").relative_to(folder), folder.parent):
        rows = read(path, ITEMS)
        assert ([*rows.columns], got(rows, "zone")) == (["item_id"], ["west"])


def test_a_field_of_two_lines_at_any_position_in_a_block(read, monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 64)
    for pad in range(0, 40, 3):
        text = f'buyer_id,budget,note\r\na,1,{"x" * pad}\r\nreal,5,"yyyyyy\nghost,7,z"\r\nb,3,z\r\n'
        assert got(read(text), "buyer_id") == ["a", "real", "b"]


def test_folders_and_globs_agree(tmp_path):
    parts = tmp_path / "_work" / "parts"
    for name, folder in enumerate([parts / "day1", tmp_path / "far", parts / "_temporary" / "0"]):
        folder.mkdir(parents=True)
        (folder / "p.csv").write_text(f"item_id\n{name}\n")
    for link, target in (("day2", tmp_path / "far"), ("day3", tmp_path / "far"), ("up", parts)):
        (parts / link).symlink_to(target)
    for pattern in ("", "/*", "/**/*.csv", "/*/*"):
        with read_input(f"{parts}{pattern}", ITEMS, ReadOptions()) as rows:
            assert got(rows, "item_id") == ["0", "1"]


def test_a_limit_is_named(read, monkeypatch):
    with pytest.raises(BudgetlabError, match="limit of 100 title lines"):
        read("A title\n" * 101 + TWO)
    monkeypatch.setattr(limits, "LINE_BYTES", 100)
    monkeypatch.setattr(limits, "WRAPPED_BYTES", 200)
    with pytest.raises(BudgetlabError, match="an array under a key passes the limit of 200"):
        read(json.dumps({"data": [{"buyer_id": "a", "budget": 1}] * 20}))


@pytest.mark.parametrize(
    ("unknown", "near"),
    [("acme", "ACME "), ("7", "007"), ("cafe", "Café"), ("glboex", "globex"), ("b18", None)],
)
def test_near_matches(unknown, near):
    known = pa.chunked_array([["b17", "ACME ", "007", "Café", "globex"]])
    assert values.near_hint(unknown, known) == (f' Did you mean "{near}"?' if near else "")


def test_a_bad_cell_among_numbers_is_placed(read):
    rows = read("item_id,buyer_id,share,slot\n1,a,45%,top\n2,a,< 10%,side\n3,a,3%,seg1\n", LOG)
    assert [*values.spoilt_columns(rows)] == ["share"]
    values.require_numeric(rows, "slot = 'share'")
    with pytest.raises(BudgetlabError, match='line 3: share "< 10%" is not a number'):
        values.require_numeric(rows, "2 * Share")


@pytest.mark.parametrize(
    "address",
    [
        "sqlite://user:Hunter@Two?Three@localhost/db",
        "sqlite://user:Hunter@Two/Three@localhost/db",
        "sqlite://user:Hunter/Two:Three@localhost/db",
        "sqlite:///absent.db;Password=Hunter;Two",
        "nosuch://user@localhost/db?password=Hunter&Two=Three",
    ],
)
def test_no_part_of_a_password_is_shown(address):
    for source, options in (("t", ReadOptions(source=address)), (address, ReadOptions())):
        with pytest.raises(BudgetlabError) as caught, read_input(source, BUYERS, options):
            pass
        assert not any(piece in str(caught.value) for piece in ("Hunter", "Two", "Three"))


def test_text_as_other_systems_store_it(read):
    rows = read("buyer_id,budget,city\ne\u0301,１２．５,Liège\nb,1,Lie\u0300ge\n```\n")
    assert [got(rows, name) for name in ("buyer_id", "budget", "city")] == [
        ["e\u0301", "b"],
        [12.5, 1],
        ["Liège"] * 2,
    ]
    assert "accents are stored" in values.near_hint("é", rows.columns["buyer_id"])
    with pytest.raises(BudgetlabError, match=r"line 3: .* accents stored in another way"):
        read("item_id\né\ne\u0301\n", ITEMS)


def test_json_below_a_comment_is_named(read):
    with pytest.raises(BudgetlabError, match="JSON starts on line 2"):
        read('// exported today\n{"buyer_id": "a", "budget": 1}\n')
