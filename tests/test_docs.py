"""Run what the docs show: each page's blocks, in order, in one folder.

A toml block is saved as experiment.toml, and an output block must be in what was last printed.
"""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import budgetlab

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
GENERATED = runpy.run_path(ROOT / "docs" / "reference.py")["PAGES"]


def blocks(page):
    return re.findall(
        r"^```(sh|python|sql|json|toml|output)\n(.*?)^```",
        page.read_text(),
        re.DOTALL | re.MULTILINE,
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path):
    path, printed = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", ""
    for language, code in blocks(page):
        if language == "sql":
            assert len(budgetlab.Experiment(tmp_path / "snapshot.duckdb").query(code)), code
        elif language == "toml":
            (tmp_path / "experiment.toml").write_text(code)
        elif language == "output":
            assert code in printed
        elif language == "json":
            assert code == printed
        else:
            program = ["bash", "-eo", "pipefail"] if language == "sh" else [sys.executable]
            done = subprocess.run(
                [*program, "-c", code],
                cwd=tmp_path,
                env=os.environ | {"PATH": path},
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, code + done.stderr
            printed = done.stdout


@pytest.mark.parametrize("name", GENERATED)
def test_generated_pages_are_current(name):
    # Words only: how click wraps and brackets its help varies between its versions.
    written, current = (
        re.findall(r"\w+", text) for text in ((ROOT / "docs" / name).read_text(), GENERATED[name]())
    )
    assert written == current, "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs


def test_the_architecture_names_real_files():
    text = (ROOT / "docs" / "architecture.md").read_text()
    paths = re.findall(r"`(/[\w/]+|[\w/]+(?:/|\.py))`", text)
    assert len(paths) > 30
    package = ROOT / "platform" / "budgetlab"
    assert [p for p in paths if not (ROOT / p[1:] if p[0] == "/" else package / p).exists()] == []
