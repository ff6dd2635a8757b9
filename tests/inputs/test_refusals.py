"""Bad input gets an error that names the place, and changes nothing."""

import gzip
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from budgetlab.errors import BudgetlabError
from budgetlab.inputs.layout import BUYERS, ReadOptions
from budgetlab.inputs.reading import limits
from budgetlab.inputs.reading.table import read_input

GOOD = {
    "buyers": "buyer_id,budget\na,5\nb,5\n",
    "candidates": "item_id,buyer_id,cost,control,treatment\n1,a,1,1,0\n1,b,1,0,1\n",
}
CANDIDATES, BUDGETS = GOOD["candidates"], GOOD["buyers"]
BAD = {
    "unknown buyer": (
        "candidates",
        CANDIDATES + "\n2,x,1,1,0\n3,x,1,1,0\n",
        'line 5: buyer "x" is not in buyers.csv (2 such rows)',
    ),
    "repeated candidate": (
        "candidates",
        CANDIDATES + "1,a,2,0,0\n",
        'line 4: item "1" with buyer "a" is repeated (1 such row)',
    ),
    "missing cost": ("candidates", CANDIDATES + "2,a,,1,0\n", "line 4: cost is missing"),
    "negative cost": ("candidates", CANDIDATES + "2,a,-1,1,0\n", "line 4: cost -1 is negative"),
    "infinite cost": ("candidates", CANDIDATES + "2,a,inf,1,0\n", "line 4: cost inf is not finite"),
    "text cost": (
        "candidates",
        CANDIDATES + "2,a,1.5K,1,0\n",
        'line 4: cost "1.5K" is not a number',
    ),
    "shares pass 1": (
        "candidates",
        CANDIDATES + "2,a,1,0.6,0\n2,b,1,0.6,0\n",
        'line 4: the control shares of item "2" add up to 1.2',
    ),
    "negative share": (
        "candidates",
        CANDIDATES + "2,a,1,1,-0.1\n",
        "line 4: treatment -0.1 is negative",
    ),
    "empty id": ("candidates", CANDIDATES + ",a,1,1,0\n", "line 4: item_id is empty"),
    "line after a long field": (
        "candidates",
        CANDIDATES + '"2\n2",a,1,1,0\n3,x,1,1,0\n',
        'line 6: buyer "x"',
    ),
    "partly blank mean": (
        "candidates",
        "item_id,buyer_id,cost,control,treatment,mean\n1,a,1,1,0,2\n1,b,1,0,1,\n",
        "line 3: a prediction is missing",
    ),
    "no rows": ("candidates", CANDIDATES.split("\n")[0], "has no rows"),
    "no column": ("buyers", "name,budget\na,1\n", "--column buyer_id=HEADER"),
    "two such columns": ("buyers", "buyer_id,budget,Budget\na,1,2\n", "same header more than once"),
    "nan budget": ("buyers", BUDGETS + "c,nan\n", "line 4: budget nan is not finite"),
    "missing budget": ("buyers", BUDGETS + "Total Wine,--\n", "line 4: budget is missing"),
    "repeated buyer": ("buyers", BUDGETS + "a,1\n", 'line 4: buyer "a" is repeated'),
    "fractional cap": (
        "buyers",
        "buyer_id,budget,max_items\na,1,1.5\n",
        "line 2: max_items 1.5 is not a whole",
    ),
    "unquoted thousands": (
        "buyers",
        BUDGETS + "c,1,234\n",
        "line 4: 3 fields, but the header has 2",
    ),
    "two currencies": (
        "buyers",
        "buyer_id,budget\na,$1\nb,€1\n",
        'line 3: budget "€1" is not in $',
    ),
    "two decimal marks": (
        "buyers",
        "buyer_id;budget\na;1.5\nc;2.5\nb;1,5\n",
        'line 4: budget "1,5" does not fit',
    ),
    "open quote": (
        "buyers",
        'buyer_id,budget,region\na,5,"north\nb,5,south\n',
        "line 2: a quotation mark is not closed",
    ),
    "empty file": ("buyers", "", "is empty"),
    "binary": ("buyers", bytes(range(256)) * 9, "not text"),
    "stray byte": (
        "buyers",
        "buyer_id,budget\néé,1\n".encode() + b"\xff,2\n",
        "line 3: the text is not UTF-8",
    ),
    "cut gzip": ("buyers", gzip.compress(BUDGETS.encode() * 99)[:-9], "Cannot read buyers.csv"),
    "cut parquet": ("buyers", b"PAR1\x15\x04\x15\x00", "Cannot read buyers.csv"),
    "cut workbook": ("buyers", b"PK\x03\x04 and no more", "not a workbook"),
    "bad json": (
        "buyers",
        '{"buyer_id": "a", "budget": 1}\n\n{"buyer_id": \n',
        "line 3: this is not valid JSON",
    ),
    "json of lists": ("buyers", '[["a", 1]]', "not an object"),
    "unlisted item": (
        "items",
        "item_id\n2\n",
        'candidates.csv, line 2: item "1" is not in items.csv',
    ),
    "missing outcome": (
        "outcomes",
        "item_id,buyer_id,utility\n1,a,1\n",
        'no outcome for item "1" with buyer "b"',
    ),
    "long line": (
        "buyers",
        lambda: gzip.compress(BUDGETS.encode() + b"x" * 3 * limits.LINE_BYTES),
        "line 4: the line passes the limit",
    ),
    "long field": (
        "buyers",
        lambda: BUDGETS + "x" * (limits.FIELD_BYTES + 1) + ",1\n",
        "passes the limit of 1,048,576",
    ),
    "many columns": (
        "buyers",
        "buyer_id,budget" + ",x" * limits.COLUMNS,
        "columns passes the limit",
    ),
    "deep json": (
        "buyers",
        '{"buyer_id": "[[\\"", "budget": ' + "[" * 100_000,
        "nesting passes the limit",
    ),
}


@pytest.mark.parametrize("fault", BAD)
def test_a_fault_is_named_and_nothing_is_created(cli, tmp_path, fault):
    role, content, message = BAD[fault]
    files = GOOD | {role: content() if callable(content) else content}
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    error = cli(
        "load", "db", *(word for name in files for word in (f"--{name}", f"{name}.csv")), code=1
    ).stderr
    assert message in error
    assert "Nothing was loaded.\n" in error
    assert sorted(path.stem for path in tmp_path.iterdir()) == sorted(files)


def refusal(path):
    with pytest.raises(BudgetlabError) as caught, read_input(path, BUYERS, ReadOptions()):
        pass
    return str(caught.value)


def test_a_workbook_that_unpacks_too_far(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2000)
    assert "unpacked size passes the limit" in refusal(tmp_path / "b.xlsx")


def test_a_workbook_with_a_far_cell(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ1000000"] = "buyer_id", 1
    book.save(tmp_path / "b.xlsx")
    assert "area passes the limit" in refusal(tmp_path / "b.xlsx")


PIECES = [
    b"buyer_id",
    b"budget",
    b",",
    b";",
    b"\n",
    b"\r",
    b'"',
    b"1",
    b".",
    b"-",
    b"(",
    b"e",
    b"%",
    b"\xff",
    b"\0",
    b" ",
    b"{",
    b"[",
    b":",
    b"}",
    b"Total",
]


@given(
    st.sampled_from([b"", b"buyer_id,budget\n", b"buyer_id;budget\na;", b'{"buyer_id":']),
    st.lists(st.sampled_from(PIECES), max_size=12),
)
def test_noise_is_read_or_refused_but_never_crashes(tmp_path_factory, head, pieces):
    path = tmp_path_factory.mktemp("noise") / "buyers"
    path.write_bytes(head + b"".join(pieces))
    try:
        with read_input(path, BUYERS, ReadOptions()) as rows:
            assert len(rows.columns["buyer_id"]) == len(rows.columns["budget"]) == rows.rows
    except BudgetlabError as error:
        assert str(path) in str(error)
