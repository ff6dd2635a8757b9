import getpass
import shutil
import socket
import subprocess
import tempfile
from datetime import datetime
from pathlib import Path

import pytest
import sqlalchemy as sa

from budgetlab import BudgetlabError
from markets import column

PASSWORD = "s3cret-Word"
TABLES = [
    'CREATE TABLE "Ad Buyers" (buyer_id TEXT, budget NUMERIC(12, 2))',
    "INSERT INTO \"Ad Buyers\" VALUES ('007', 10.25), ('7', 3)",
    "CREATE TABLE pairs (item_id BIGINT, buyer_id TEXT, cost FLOAT, control BOOLEAN, treatment "
    "BOOLEAN, at TIMESTAMP WITH TIME ZONE)",
    "INSERT INTO pairs VALUES (9007199254740993, '007', 1.5, true, false, '2026-03-04 "
    "12:00:00+02:00'), (2, '7', 1, false, true, '2026-03-04 09:00:00+00:00')",
]


@pytest.fixture
def sqlite(tmp_path):
    return f"sqlite:///{tmp_path / 'source.db'}"


@pytest.fixture
def postgres(needs):
    programs = needs(max(Path("/usr/lib/postgresql").glob("*/bin"), default=None), "PostgreSQL")
    user = {"user": "postgres"} if getpass.getuser() == "root" else {}  # It will not run as root.
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, "postgres")
        Path(folder, "password").write_text(PASSWORD)

        def run(program, *arguments):
            subprocess.run(
                [programs / program, "-D", "data", *arguments],
                check=True,
                cwd=folder,
                stdout=subprocess.DEVNULL,
                **user,
            )

        run(
            "initdb",
            "-U",
            "analyst",
            "--pwfile=password",
            "-A",
            "scram-sha-256",
            "-E",
            "UTF8",
            "--no-sync",
        )
        run("pg_ctl", "-w", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "start")
        try:
            yield f"postgresql://analyst:{PASSWORD}@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-w", "-m", "immediate", "stop")


@pytest.mark.parametrize("server", ["sqlite", "postgres"])
def test_tables_and_selects(server, request, experiment):
    url = request.getfixturevalue(server)
    engine = sa.create_engine(url, poolclass=sa.NullPool)
    with engine.begin() as connection:
        for statement in TABLES:
            connection.exec_driver_sql(statement)
    items = "SELECT item_id, at AS arrival FROM pairs WHERE buyer_id NOT LIKE '%:x';"
    loaded = experiment.load("Ad Buyers", "pairs", items=items, source=url)
    assert column(experiment, "SELECT (buyer_id, budget)::TEXT FROM buyers ORDER BY 1") == [
        "(007, 10.25)",
        "(7, 3.0)",
    ]
    assert column(experiment, "SELECT item_id FROM candidates WHERE control = 1") == [
        "9007199254740993"
    ]
    assert column(experiment, "SELECT arrival_time FROM items ORDER BY arrival") == [
        datetime(2026, 3, 4, 9),
        datetime(2026, 3, 4, 10),
    ]

    said = [repr(loaded), str(column(experiment, "SELECT name FROM files"))]
    attempts = [
        (url, "absent"),
        (url, "pairs; DROP TABLE pairs"),
        (url, "SELECT 1; DROP TABLE pairs"),
    ]
    for address, table in [*attempts, (url.replace("analyst", "stranger") + "x", "pairs")]:
        with pytest.raises(BudgetlabError, match="Nothing was loaded") as caught:
            experiment.load(table, "pairs", source=address, replace=True)
        said.append(str(caught.value))
    assert PASSWORD not in " ".join(said)
    assert PASSWORD.encode() not in Path(experiment.path).read_bytes()
    assert "pairs" in sa.inspect(engine).get_table_names()
